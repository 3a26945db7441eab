"""The few private names of ObsPy that we use must do what its public readers do."""

import ast
import io
from pathlib import Path

import obspy
import pytest

import service
from service.ingest.stations.described import channels_of
from service.ingest.stations.seiscomp import read_seiscomp
from service.ingest.stations.stationxml import read_stationxml
from service.publish.formats.stationxml import written

TESTED = {
    "obspy.io.stationxml.core._read_channel",
    "obspy.io.stationxml.core._read_response",
    "obspy.io.seiscomp.inventory._read_channel",
    "obspy.io.mseed.core._write_mseed",  # by every test that reads back what it has encoded
}


def described(inventory):
    fields = "latitude", "longitude", "azimuth", "dip", "sample_rate", "start_date", "response"
    return [(name, [getattr(c, f) for f in fields]) for name, _, c in channels_of(inventory)]


def test_no_other_private_name_is_imported():
    found = {
        f"{node.module}.{alias.name}"
        for path in Path(service.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith(("obspy", "apscheduler"))
        for alias in node.names
    }
    assert {name for name in found if "._" in name} <= TESTED


@pytest.mark.parametrize("lacks_units", [False, True])
def test_stationxml_is_read_as_obspy_reads_it(lacks_units):
    example = obspy.read_inventory().select(station="RJOB", channel="EHZ")
    if lacks_units:  # a stage with only a gain takes them from its neighbours
        stages = example[0][0][0].response.response_stages
        stages[1] = obspy.core.inventory.ResponseStage(2, stages[1].stage_gain, 1, None, None)
    document = written(example)
    ours = read_stationxml(document, "test", keep_fir=True)
    assert described(ours) == described(obspy.read_inventory(io.BytesIO(document), "STATIONXML"))
    assert ours[0][0][0].response.response_stages[1].input_units == "V"


@pytest.mark.filterwarnings("ignore")
def test_a_seiscomp_inventory_is_read_as_obspy_reads_it():
    (path,) = (Path(obspy.__file__).parent / "io/seiscomp/tests/data").glob("EB_response_sc*")
    ours = described(read_seiscomp(path.read_bytes(), "test"))
    assert ours == described(obspy.read_inventory(path, "SCML"))
    assert len(ours) == 3
