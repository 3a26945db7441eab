"""The deployment command, and what check finds of systemd and SeisComP."""

import sys
import time
from pathlib import Path

import pytest

from service.cli.commands.check_hosting import Caution, check_seiscomp, check_unit
from service.cli.commands.deployment import write_deployment
from service.daemon import unit
from service.errors import InputError
from service.replay.fdsn_server import FdsnReplay
from service.replay.tape import Tape
from tests.support.helpers import make_settings, make_trigger
from tests.support.shared_data import ROOT
from tests.support.tools import program, run

UNIT = (ROOT / "systemd/quaketensor.service").read_text()
CONFIG = Path("/etc/quaketensor/quaketensor.toml")
SEISCOMP = "/home/sysop/seiscomp"
DISPATCH = [f"{SEISCOMP}/bin/seiscomp", "exec", "scdispatch", "-O", "merge-without-remove"]
STOCK = "smi:org.gfz-potsdam.de/geofon/"


def test_deployment_writes_what_systemd_and_prometheus_accept(tmp_path, monkeypatch):
    (command := tmp_path / "100% mine/bin/quaketensor").parent.mkdir(parents=True)
    command.touch(0o755)
    monkeypatch.setattr(sys, "argv", [str(command)])
    write_deployment(out := tmp_path / "out", "https://wiki.example.org/runbook", False)
    assert (
        run(program("systemd-analyze", "systemd"), "verify", out / "systemd" / unit.UNIT_NAME) == ""
    )
    run(program("promtool", "prometheus"), "check", "config", out / "prometheus/prometheus.yml")
    alerts = (out / "prometheus/alerts.yml").read_text()
    assert alerts.count('"https://wiki.example.org/runbook#quaketensor') == alerts.count("- alert:")
    for name, source in ("grafana/dashboard.json", "deploy"), ("docs/runbook.md", "."):
        assert (out / name).read_bytes() == (ROOT / source / name).read_bytes()


def test_deployment_keeps_an_edited_file_unless_forced_and_refuses_a_bad_address(tmp_path):
    for _ in range(2):
        write_deployment(tmp_path, None, False)
    (edited := tmp_path / "alertmanager/alertmanager.yml").write_text("ours")
    with pytest.raises(InputError, match=r"alertmanager\.yml exists and differs"):
        write_deployment(tmp_path, None, False)
    for url in "wiki", 'https://wiki.example.org/"{{ x }}':
        with pytest.raises(InputError, match="--runbook-url"):
            write_deployment(tmp_path, url, True)
    assert edited.read_text() == "ours"
    write_deployment(tmp_path, None, True)
    assert "inhibit_rules" in edited.read_text()


def test_deployment_says_if_the_unit_hides_the_installation(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["/home/ada/venv/bin/quaketensor"])
    write_deployment(tmp_path, None, False)
    assert "add BindReadOnlyPaths=/home/ada/venv," in capsys.readouterr().out


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.setattr(unit, "UNIT_FOLDERS", (tmp_path,))

    def install(drop_in=""):
        (tmp_path / unit.UNIT_NAME).write_text(UNIT)
        (tmp_path / f"{unit.UNIT_NAME}.d").mkdir(exist_ok=True)
        (tmp_path / f"{unit.UNIT_NAME}.d/override.conf").write_text(f"[Service]\n{drop_in}\n")

    return install


def hosted(**tree):
    return make_settings(CONFIG.parent, **{"data_dir": "/var/lib/quaketensor"} | tree)


def test_our_unit_shows_seiscomps_programs_and_archive_and_the_earlier_one_did_not(install):
    settings = hosted(waveforms={"archives": [f"{SEISCOMP}/var/lib/archive"]})
    install()
    assert "lets the daemon reach" in check_unit(settings, CONFIG)
    assert unit.Unit.installed().why_hidden(Path(DISPATCH[0])) == ""
    install("ProtectHome=yes")
    with pytest.raises(InputError, match="set ProtectHome=tmpfs and BindReadOnlyPaths=/home/sysop"):
        check_unit(settings, CONFIG)


@pytest.mark.parametrize(
    ("tree", "problem", "mend"),
    [
        ({"waveforms": {"archives": ["/home/ada/sds"]}}, "hidden", "BindReadOnlyPaths=/home/ada"),
        ({"stations": {"files": ["/var/tmp/a b"]}}, "hidden", 'BindPaths="-/srv:/var/tmp/a b"'),
        ({"data_dir": "data"}, "read-only", "ReadWritePaths=/srv \\\n /etc/quaketensor/data"),
        ({"push": [{"name": "a", "folder": "/home/ada/a"}]}, "BindPaths", "BindPaths=/home/ada"),
    ],
)
def test_a_folder_that_the_unit_withholds_fails_until_a_drop_in_allows_it(
    install, tree, problem, mend
):
    install()
    with pytest.raises(InputError, match=problem):
        check_unit(hosted(**tree), CONFIG)
    install(mend)
    assert "lets the daemon reach" in check_unit(hosted(**tree), CONFIG)


def test_a_program_that_only_the_shell_finds_is_named(install, tmp_path, monkeypatch):
    (tmp_path / "scdispatch").touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    settings = hosted(push=[{"name": "a", "command": ["scdispatch"]}])
    found = check_unit(settings, CONFIG)  # no unit is installed yet
    assert (type(found), "scdispatch is not on the unit's PATH" in found) == (Caution, True)
    install(f"Environment=PATH={tmp_path}\nProtectHome=no\nPrivateTmp=no")
    assert "lets the daemon reach" in check_unit(settings, CONFIG)
    monkeypatch.setattr(unit, "_HOMES", (tmp_path,))
    install(f"Environment=PATH={tmp_path}")
    with pytest.raises(InputError, match="scdispatch is hidden"):
        check_unit(settings, CONFIG)


def test_check_tries_the_command_and_the_ids_of_a_seiscomp(tmp_path):
    def check(prefix, command=DISPATCH, catalogs=("local",)):
        ids = {"public_id": f"{prefix}net2025abcd", "origin_id": f"{prefix}Origin/1"}
        trigger = make_trigger(time=time.time() - 86400).model_copy(update=ids)
        tape.triggers = {trigger.public_id: trigger} if prefix else {}
        settings = make_settings(
            tmp_path,
            catalogs=[{"name": name, "url": server.url} for name in catalogs],
            push=[{"name": "a", "format": "seiscomp", "command": command}],
        )
        return check_seiscomp(settings, settings.push[0])

    with FdsnReplay(tape := Tape(time.time)) as server:
        found = check(STOCK)
        assert (type(found), found.endswith("catalog local, such as Origin/1")) == (str, True)
        found = check(STOCK, ["scdispatch", "-O", "add"], ("one", "two"))
        assert all(
            words in found for words in ("seiscomp exec", "without-remove", "first of several")
        )
        assert "cannot be tried" in check("")
        with pytest.raises(InputError, match="seiscomp_id_prefix"):
            check("smi:org.example/")
