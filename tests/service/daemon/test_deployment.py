import json
import os
import re
import shutil
import signal
import socket
import subprocess
import threading
import time
import tomllib
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from service.cli.commands.init import configuration_text
from service.config.loading import load_settings
from service.daemon import supervision
from service.pipeline.execution.jobs import JobBook
from service.replay.player import Player
from service.web import status
from tests.support.helpers import COMMAND, get, make_settings, metric, wait_until
from tests.support.office import only, secret_in
from tests.support.shared_data import ROOT
from tests.support.tools import background, free_port, program, run

PROMETHEUS = ROOT / "deploy/prometheus"
RULES = (PROMETHEUS / "alerts.yml").read_text()


def test_every_alert_has_a_passing_case_and_a_section_in_the_runbook():
    run(program("promtool", "prometheus"), "test", "rules", "alerts.test.yml", cwd=PROMETHEUS)
    alerts = set(re.findall(r"alert: (\w+)", RULES))
    assert alerts == set(
        re.findall(r"alertname: (\w+)", (PROMETHEUS / "alerts.test.yml").read_text())
    )
    assert alerts == set(
        re.findall(r"^## (Quaketensor\w+)", (ROOT / "docs/runbook.md").read_text(), re.M)
    )
    links = re.findall(r"(?s)alert: (\w+).*?runbook_url: [^#]*#(\w+)", RULES)
    assert set(links) == {(name, name.lower()) for name in alerts}


def test_no_stat_panel_shows_the_last_value_of_a_daemon_that_has_died(tmp_path):
    panels = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())["panels"]
    stats = {p["title"]: target for p in panels if p["type"] == "stat" for target in p["targets"]}
    assert {(target["instant"], target["range"]) for target in stats.values()} == {(True, False)}
    names = "quaketensor_leader", "quaketensor_live_stations"
    case = {
        "interval": "1m",
        "input_series": [{"series": name, "values": "1 1 stale"} for name in names],
        "promql_expr_test": [
            {"expr": stats[title]["expr"], "eval_time": at, "exp_samples": [{"value": value}]}
            for title in ("Leaders", "Stations on time")
            for at, value in (("1m", 1), ("3m", 0))
        ],
    }
    (tmp_path / "case.yml").write_text(json.dumps({"tests": [case]}))
    assert "SUCCESS" in run(
        program("promtool", "prometheus"), "test", "rules", tmp_path / "case.yml"
    )


def test_prometheus_scrapes_a_replay_and_knows_every_metric_that_we_query(scenario, tmp_path):
    panels = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())["panels"]
    queries = re.findall(r"expr: (.+)", RULES) + [t["expr"] for p in panels for t in p["targets"]]
    prometheus, listen = program("prometheus"), f"127.0.0.1:{free_port()}"

    def ask(path, **parameters):
        with suppress(httpx.TransportError, ValueError):
            return get(f"http://{listen}/api/v1/{path}", params=parameters).json()
        return {}

    settings = make_settings(tmp_path, plan=only("near-source"))
    with Player([scenario["near-source"]], settings, speed=30) as player:
        url, folder = player.daemon.url, shutil.copytree(PROMETHEUS, tmp_path / "prometheus")
        config = (folder / "prometheus.yml").read_text().replace("15s", "1s")
        config = re.sub(r"(?s)alerting:.*?\n\n", "", config)  # no Alertmanager is ours to call
        (folder / "prometheus.yml").write_text(
            config.replace("127.0.0.1:8642", url.partition("//")[2])
        )
        with background(
            prometheus,
            *(
                f"--web.listen-address={listen}",
                "--config.file=prometheus.yml",
                "--storage.tsdb.path=data",
                f"--web.user-assets={ROOT / 'docs'}",
            ),
            cwd=folder,
            stderr=subprocess.DEVNULL,
        ):
            wait_until(lambda: player.advance().is_complete, 120)
            solved = "sum(quaketensor_solutions_total) > 0"
            wait_until(lambda: ask("query", query=solved).get("data", {}).get("result"))
            known = {*ask("label/__name__/values")["data"], *ask("metadata")["data"]}
            assert set(re.findall(r"quaketensor_\w+", " ".join(queries))) - known == set()
            assert {ask("query", query=query)["status"] for query in queries} == {"success"}
            assert len(ask("rules")["data"]["groups"][0]["rules"]) == RULES.count("- alert:")
            (link,) = set(re.findall(r"runbook_url: \"{{ \$externalURL }}(.+)#", RULES))
            assert "## QuaketensorDown" in get(f"http://{listen}{link}").text
        assert run(program("promtool"), "check", "metrics", input=get(f"{url}/metrics").text) == ""


@pytest.mark.parametrize("name", ["regional.toml", "global.toml"])
def test_the_example_configurations_are_valid_and_complete(name):
    settings = load_settings(ROOT / "deploy" / name)
    assert all((settings.catalogs, settings.seedlink, settings.stations.services))


@pytest.mark.parametrize("name", ["prometheus.yml", "compose.yml"])
def test_prometheus_accepts_its_configurations(name):
    assert "SUCCESS" in run(
        program("promtool"), "check", "config", ROOT / "deploy/prometheus" / name
    )


def test_alertmanager_accepts_the_example_and_sends_deafness_to_the_duty():
    amtool, example = (
        program("amtool", "prometheus-alertmanager"),
        ROOT / "deploy/alertmanager/alertmanager.yml",
    )
    assert "SUCCESS" in run(amtool, "check-config", example)
    routes = (
        run(
            amtool,
            "config",
            "routes",
            "test",
            f"--config.file={example}",
            f"alertname=Quaketensor{name}",
        )
        for name in ("Deaf", "StationDead")
    )
    assert [each.split()[0] for each in routes] == ["duty", "field"]


def test_a_stream_that_stops_leaves_one_alert_to_be_sent(tmp_path):
    example, listen = (ROOT / "deploy/alertmanager/alertmanager.yml").read_text(), free_port()
    (tmp_path / "config.yml").write_text(example.replace("mail.example.org:587", "127.0.0.1:1"))
    url, names = (
        f"http://127.0.0.1:{listen}/api/v2/alerts",
        ("Deaf", "SeedLinkDead", "StreamsStale"),
    )
    firing = [*(("deaf", name) for name in names), ("hearing", "SeedLinkDead")]
    alerts = [{"labels": {"instance": i, "alertname": f"Quaketensor{n}"}} for i, n in firing]

    def is_taken():
        with suppress(httpx.TransportError):
            return httpx.post(url, json=alerts, trust_env=False).is_success

    def to_be_sent():
        labels = (each["labels"] for each in get(url, params={"inhibited": "false"}).json())
        return {(each["instance"], each["alertname"]) for each in labels}

    with background(
        program("prometheus-alertmanager"),
        *(f"--web.listen-address=127.0.0.1:{listen}", "--cluster.listen-address="),
        *("--config.file=config.yml", "--storage.path=data"),
        cwd=tmp_path,
        stderr=subprocess.DEVNULL,
    ):
        wait_until(is_taken, 30)
        expected = {("deaf", "QuaketensorDeaf"), ("hearing", "QuaketensorSeedLinkDead")}
        assert wait_until(lambda: to_be_sent() == expected, 10)


def test_in_compose_what_init_writes_keeps_its_data_and_caches_on_volumes(tmp_path):
    compose, image = ((ROOT / "deploy" / n).read_text() for n in ("compose.yml", "Containerfile"))
    environment = dict(re.findall(r"(\w+)=(/\S+)", image))
    environment |= dict(re.findall(r"(QUAKETENSOR_\w+): (\S+)", compose))
    volumes = re.findall(r"- (?:data|cache):(\S+)", compose)
    (config := tmp_path / "quaketensor.toml").write_text(configuration_text(None, None, None, []))
    folders = [environment[name] for name in ("MPLCONFIGDIR", "NUMBA_CACHE_DIR")]
    for folder in load_settings(config, environment).data_dir, *map(Path, folders):
        assert any(map(folder.is_relative_to, volumes)), folder


def test_the_image_is_built_from_every_folder_of_the_wheel():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    copied = re.findall(r"COPY (\S+) /source/\1\n", (ROOT / "deploy/Containerfile").read_text())
    assert set(copied) == set(project["tool"]["setuptools"]["package-dir"].values())


def test_the_watchdog_is_fed_while_a_slow_reload_lasts(monkeypatch, tmp_path):
    told, stop, reload = [], threading.Event(), threading.Event()
    manager = SimpleNamespace(watchdog_s=0.4, notify=lambda *words: told.append(words))

    @contextmanager
    def slow_daemon(settings, clock, acquisition):
        time.sleep(1)
        (stop if any("RELOADING=1" in words for words in told) else reload).set()
        status, leadership = SimpleNamespace(health_problems=list), SimpleNamespace(is_leading=bool)
        yield SimpleNamespace(status=status, leadership=leadership, url="")

    monkeypatch.setattr(supervision, "ServiceManager", lambda: manager)
    monkeypatch.setattr(supervision, "_daemon", slow_daemon)
    monkeypatch.setattr(supervision, "configure_logging", lambda settings: None)
    supervision.supervise(lambda: make_settings(tmp_path), stop, reload)
    states = [words[0] for words in told]
    first = states.index("RELOADING=1")
    assert states[first : states.index("READY=1", first)].count("WATCHDOG=1") >= 3


def test_systemd_accepts_the_unit_and_rates_it_as_hardened(tmp_path):
    analyze, unit = program("systemd-analyze", "systemd"), tmp_path / "quaketensor.service"
    text = (ROOT / "systemd" / unit.name).read_text()
    unit.write_text(text.replace("/opt/quaketensor/bin/quaketensor", COMMAND))
    assert run(analyze, "verify", unit) == ""
    run(analyze, "security", "--offline=true", "--threshold=25", unit)


def test_sysusers_and_tmpfiles_agree_about_the_user(tmp_path):
    (tmp_path / "etc").mkdir()
    sysusers, tmpfiles = (ROOT / f"systemd/quaketensor.{kind}" for kind in ("sysusers", "tmpfiles"))
    output = run(
        program("systemd-sysusers", "systemd"), "--dry-run", f"--root={tmp_path}", sysusers
    )
    assert "Creating user 'quaketensor'" in output
    (tmp_path / "etc/passwd").write_text(
        "".join(f"{name}:x:{os.getuid()}:{os.getgid()}::/:\n" for name in ("root", "quaketensor"))
    )
    (tmp_path / "etc/group").write_text(f"quaketensor:x:{os.getgid()}:\n")
    run(program("systemd-tmpfiles", "systemd"), "--create", f"--root={tmp_path}", tmpfiles)
    assert (tmp_path / "var/lib/quaketensor/triggers").stat().st_mode & 0o7777 == 0o2770


@pytest.fixture
def manager(monkeypatch, tmp_path_factory):
    """Stands in for systemd. Yields a function that reads until it is told something."""
    path = str(tmp_path_factory.mktemp("n") / "notify")
    monkeypatch.setenv("NOTIFY_SOCKET", path)
    monkeypatch.setenv("WATCHDOG_USEC", "800000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.bind(path)
        link.settimeout(60)

        def hear(words):
            for _ in range(600):
                if words in (message := link.recv(4096).decode()):
                    return message
            raise AssertionError(f"systemd was never told {words}")

        yield hear


def test_sighup_reloads_and_bad_settings_leave_the_old_ones_in_force(rig, manager):
    daemon = rig.start()

    def reload(**changes):
        rig.configure(**changes)
        daemon.process.send_signal(signal.SIGHUP)

    def present_url():
        return manager(", on ").split(", on ")[1].split()[0]

    manager("READY=1")
    reload(colour="red")
    daemon.wait_for("keeping the old configuration.*colour")
    wait_until(lambda: metric(daemon.url, "reload_refused") == 1)
    reload(operators=[{"name": "duty", "token": {"file": "missing"}}])
    manager("RELOADING=1")
    manager("READY=1")
    daemon.wait_for("going back to the old configuration.*missing")
    assert metric(present_url(), "reload_refused") == 1
    reload(operators=[{"name": "duty", "token": secret_in(rig.folder)}])
    manager("READY=1")
    url = present_url()
    assert "Your token" in get(f"{url}/sign-in").text
    assert metric(url, "reload_refused") == 0
    rig.wait_until_delivered(rig.quake())
    # The link was opened once, and stayed open through all three reloads.
    assert "".join(daemon.lines).count("7 of 7 stations") == 1
    daemon.process.terminate()
    manager("STOPPING=1")
    assert daemon.process.wait(30) == 0


def test_the_watchdog_starves_while_the_dispatcher_is_stuck(rig, manager, monkeypatch):
    stop, is_free, is_due = threading.Event(), threading.Event(), JobBook.is_any_due
    monkeypatch.setattr(status, "_STALLED_S", 2)
    monkeypatch.setattr(supervision, "configure_logging", lambda settings: None)
    monkeypatch.setattr(JobBook, "is_any_due", lambda book: is_free.wait(60) and is_due(book))
    settings = load_settings(rig.configure(database={"lease_s": 1}))
    thread = threading.Thread(
        target=supervision.supervise, args=(lambda: settings, stop, threading.Event())
    )
    thread.start()
    try:
        assert "WATCHDOG" not in manager("the dispatcher has stalled")
        is_free.set()
        assert "stalled" not in manager("WATCHDOG=1")
    finally:
        is_free.set()
        stop.set()
        thread.join()
