"""Records flow before the metadata are loaded."""

import subprocess
import sys

from service.daemon.acquisition import Acquisition
from service.ingest.stations.skimming import open_channels
from service.ingest.waveforms.segments import encode_miniseed
from service.publish.formats.stationxml import channels_stationxml
from service.replay.seedlink_server import SeedLinkReplay
from service.replay.simulation import BROADBAND, three_components
from service.replay.tape import Tape
from solvers.earth.geometry import Place
from tests.support.helpers import ORIGIN, make_settings, ramp, wait_until


def test_wildcards_stream_at_once_from_skimmed_or_remembered_channels(tmp_path):
    tape = Tape(lambda: ORIGIN + 60)
    tape.add_records(encode_miniseed([ramp("XX.A..HHZ"), ramp("XX.B..HHZ")]))
    channels = three_components("XX.A..HH", Place(0, 0), 20, BROADBAND)
    (tmp_path / "stations.xml").write_bytes(channels_stationxml(channels, 0, ""))
    with SeedLinkReplay(tape) as server:
        tree = {
            "seedlink": [{"address": server.address, "streams": ["XX.*.*.HH?"]}],
            "stations": {"files": ["stations.xml", "missing.xml"]},
        }
        settings = make_settings(tmp_path, **tree)
        with Acquisition(settings, tape.clock) as first:
            wait_until(lambda: set(first.buffer.latest_by_channel()) == {"XX.A..HHZ"}, 20)
            first.follow(["XX.A..HHZ", "XX.B..HHZ"])
            wait_until(lambda: "XX.B..HHZ" in first.buffer.latest_by_channel(), 20)
        with Acquisition(settings, tape.clock) as second:
            second.wait_for_links(20)
            assert set(second.feeds[0].stations) == {"XX.A", "XX.B"}
    assert second.suits(make_settings(tmp_path, **tree, log={"level": "debug"}))
    for change in ({"seedlink": []}, {"data_dir": "b"}, {"waveforms": {"buffer_dir": "b"}}):
        assert not second.suits(make_settings(tmp_path, **tree | change))


def test_the_streams_do_not_wait_for_the_libraries_of_the_database_and_the_pages():
    script = (
        "import sys, service.cli.commands.run, service.daemon.supervision;"
        "print({'sqlalchemy', 'fastapi', 'numba', 'httpx'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_skimming_finds_the_open_channels_however_their_tags_are_spelt():
    document = b"""<s:Network code='XX'><Station startDate="2001-01-01" code = "A">
        <Channel code="HHZ" locationCode="--" endDate="2599-01-01T00:00:00"/>
        <Channel endDate="2020-01-01" code="BHZ" locationCode="00"/></Station>
        <Station code="B"><s:Channel
            alternateCode="old" code="HHN" locationCode="10">"""
    assert open_channels(document, "2025-01-01") == ["XX.A..HHZ", "XX.B.10.HHN"]
