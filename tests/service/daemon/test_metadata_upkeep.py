"""What is asked again, and when, while something is wrong with the metadata."""

from contextlib import ExitStack
from functools import cache

import pytest

from service.daemon.metadata_upkeep import MetadataUpkeep
from service.ingest import fdsn
from service.ingest.stations.metadata import StationMetadata
from service.pipeline.metrics import Metrics
from service.publish.formats.stationxml import channels_stationxml
from service.replay.fdsn_server import FdsnHandler, FdsnReplay
from service.replay.simulation import BROADBAND, three_components
from service.replay.tape import Tape
from solvers.earth.geometry import Place
from tests.support.helpers import ORIGIN, make_settings

REFRESH_S = 12 * 3600


@cache  # each document states when it was made
def stationxml(station):
    return channels_stationxml(
        three_components(f"XX.{station}..HH", Place(0, 0), 1, BROADBAND), 0, ""
    )


class Network(ExitStack):
    """Two station services and a folder of files, on a stopwatch that the test turns."""

    def __init__(self, folder):
        super().__init__()
        self.now_s, self.statuses, self.asked = 0, {"A": 200, "B": 200}, {"A": [], "B": []}
        self.files = folder / "files"
        self.files.mkdir()
        services = [{"url": self._serve(name).url} for name in self.asked]
        settings = make_settings(folder, stations={"services": services, "files": ["files"]})
        self.metadata = StationMetadata(settings, self.clock)
        self.upkeep = MetadataUpkeep(
            self.metadata, settings.stations, Metrics(), self.clock, lambda: None
        )

    def clock(self):
        return ORIGIN + self.now_s

    def _serve(self, name):
        network = self

        class Handler(FdsnHandler):
            def do_GET(self):
                network.asked[name].append(network.now_s)
                self.reply(network.statuses[name], stationxml(name))

        return self.enter_context(FdsnReplay(Tape(self.clock), 0, Handler))

    def run_until(self, end_s):
        while self.now_s <= end_s:
            self.upkeep.tend(self.now_s)
            self.now_s += 30


@pytest.fixture
def network(tmp_path, monkeypatch):
    monkeypatch.setattr(fdsn, "_PAUSES_S", ())
    monkeypatch.setattr(fdsn, "_REQUEST_SPACING_S", 0)
    with Network(tmp_path) as network:
        yield network


def test_a_stray_file_costs_no_download_and_is_read_again_once_it_changes(network, caplog):
    (stray := network.files / "README").write_text("Our stations")
    network.run_until(0)
    inventory = network.metadata.inventory
    network.run_until(REFRESH_S + 600)
    assert network.metadata.inventory is inventory
    assert (network.metadata.refreshed_at, caplog.text.count("README is not")) == (None, 1)
    stray.write_bytes(stationxml("C"))
    network.run_until(REFRESH_S + 630)
    assert network.metadata.refreshed_at == ORIGIN + REFRESH_S + 630
    assert len(network.metadata.inventory) == 9
    assert network.asked == {"A": [0, REFRESH_S], "B": [0, REFRESH_S]}


def test_only_the_service_that_failed_is_asked_again_and_ever_more_rarely(network):
    network.statuses["B"] = 503
    network.run_until(900)
    network.statuses["B"] = 200
    network.run_until(REFRESH_S - 30)
    assert network.asked == {"A": [0], "B": [0, 30, 90, 210, 450, 750, 1050]}
    assert (len(network.metadata.inventory), network.metadata.refreshed_at) == (6, ORIGIN + 1050)

    network.statuses["B"], network.asked["B"] = 503, []  # now there is a copy to go on with
    network.run_until(REFRESH_S + 11_010)
    since_s = [each - REFRESH_S for each in network.asked["B"]]
    assert since_s == [0, 30, 90, 210, 450, 930, 1890, 3810, 7410, 11_010]


def test_a_request_that_is_refused_waits_for_the_next_refresh(network):
    network.statuses["B"] = 400
    network.run_until(REFRESH_S)
    assert network.asked["B"] == [0, REFRESH_S]
