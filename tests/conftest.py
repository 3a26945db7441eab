import os
import socket
from collections import Counter

import pytest
from hypothesis import settings

from tests.support.shared_data import SHARED

pytest_plugins = ["tests.support.fixtures"]

LONG_FILES = (
    "test_real_events.py",
    "test_packaging.py",
    "test_changing_catalogs.py",
    "test_sequences.py",
    "test_crashes.py",
    "test_interface.py",
    "test_stored_data.py",
    "test_calibration.py",
    "test_browser.py",
    "test_daemon.py",
    "test_regional.py",
)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")
    parser.addoption("--packaging", action="store_true", help="also build and install the package")
    parser.addoption(
        "--lengthy", action="store_true", help="also run the slow variants of some tests"
    )
    parser.addoption(
        "--warm-cache", action="store_true", help="keep Green's functions between runs"
    )


def pytest_collection_modifyitems(config, items):
    for marker in ("packaging", "lengthy"):
        if not config.getoption(f"--{marker}"):
            items[:] = [item for item in items if not item.get_closest_marker(marker)]
    if not (SHARED / "events").is_dir():
        reason = f"the real events and oracles are not in {SHARED}"
        for item in items:
            if item.get_closest_marker("shared"):
                item.add_marker(pytest.mark.skip(reason=reason))
    if "PYTEST_XDIST_WORKER" in os.environ:
        # A long file that starts last leaves the other workers idle.
        sizes = Counter(item.path for item in items)
        items.sort(key=lambda item: (item.path.name not in LONG_FILES, -sizes[item.path]))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"must not be skipped: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session", autouse=True)
def own_environment(tmp_path_factory, pytestconfig):
    """A cold cache for each run unless a warm one is asked for, and none of the user's settings."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("QUAKETENSOR_")]:
            patch.delenv(name)
        base = tmp_path_factory.getbasetemp()
        shared_by_workers = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
        is_warm = pytestconfig.getoption("--warm-cache")
        cache = pytestconfig.cache.mkdir("greens") if is_warm else shared_by_workers / "cache"
        patch.setenv("XDG_CACHE_HOME", str(cache))
        patch.setenv("XDG_DATA_HOME", str(base / "share"))
        yield


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *arguments, **options):
        assert host in ("127.0.0.1", "::1", "localhost", None), f"a test tried to reach {host}"
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
