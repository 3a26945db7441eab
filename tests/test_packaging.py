import subprocess
import sys
import tomllib

import pytest

from tests.support.shared_data import ROOT

pytestmark = pytest.mark.packaging

PROGRAM = """
import importlib.resources, sys, obspy, quaketensor
assert quaketensor.__file__.startswith(sys.prefix)
result = quaketensor.solve("demo/scenario/regional", method="regional")
result.plot().savefig("tensor.png"), result._repr_html_(), result.to_html()
inventory = obspy.read_inventory("demo/scenario/regional/stations.xml")
stream = quaketensor.synthetics(result.to_event(), inventory)
print(result.grade, len(stream), (importlib.resources.files(quaketensor) / "py.typed").is_file())
"""

PAGES = """
import httpx
from service.config.schema import Settings
from service.daemon.core import Daemon
with Daemon(Settings(data_dir="demo", web={"listen": "127.0.0.1:0"})) as daemon:
    client = httpx.Client(base_url=daemon.url, trust_env=False, timeout=60)
    (event,) = client.get("/api/events?min_mw=5&end=2025-01-03").json()["events"]
    pages = [f"/events/{event['id']}{end}" for end in ("", "/desk?sort=fit", "/figure.svg")]
    for page in *pages, "/", "/network", "/metrics", "/api/openapi.json", "/fdsnws/event/1/query":
        client.get(page).raise_for_status()
"""


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def lowest_versions():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return "".join(need.partition(",")[0].replace(">=", "==") + "\n" for need in needs)


@pytest.mark.parametrize("route", ["wheel", pytest.param("git", marks=pytest.mark.lengthy)])
def test_an_installed_copy_runs_the_demo_and_the_api_outside_the_checkout(route, tmp_path):
    """From the wheel with the tested versions, and from git with the lowest that are allowed."""
    target = f"git+file://{ROOT}"
    if route == "wheel":
        run("git", "clone", "--quiet", ROOT, "source", cwd=tmp_path)
        run(sys.executable, "-m", "build", "--outdir", "dist", "source", cwd=tmp_path)
        (target,) = (tmp_path / "dist").glob("*.whl")
    run(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    pip = [tmp_path / "venv/bin/pip", "install", "--quiet", "--no-compile"]
    constraints = ROOT / "constraints.txt"
    if route == "git":
        (constraints := tmp_path / "lowest.txt").write_text(lowest_versions())
    run(*pip, "--constraint", constraints, target, cwd=tmp_path)
    command = tmp_path / "venv/bin/quaketensor"
    options = "--exit", "--speed", 1000, "--data-dir", "demo", "--listen", "127.0.0.1:0"
    output = run(command, "demo", *options, cwd=tmp_path)
    assert output.count(", grade A") == 3
    python = tmp_path / "venv/bin/python"
    assert run(python, "-c", PROGRAM, cwd=tmp_path).split() == ["A", "27", "True"]
    run(python, "-c", PAGES, cwd=tmp_path)
    assert "Wrote" in run(command, "init", cwd=tmp_path)
    run(command, "deployment", "--out", "written", cwd=tmp_path)
    assert (
        f"ExecStart={command} run" in (tmp_path / "written/systemd/quaketensor.service").read_text()
    )
    written = {path.name for path in tmp_path.glob("written/*/*")}
    assert {"alerts.yml", "alertmanager.yml", "dashboard.json", "runbook.md"} <= written
