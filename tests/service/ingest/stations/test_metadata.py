from dataclasses import replace

import numpy as np
import obspy
import pytest

from service.errors import InputError
from service.ingest.stations.inventory import Inventory, epochs_of
from service.ingest.stations.metadata import StationMetadata
from service.ingest.stations.responses import convert_response
from service.ingest.stations.stationxml import read_stationxml
from service.ingest.stations.units import parse_units
from service.publish.formats.stationxml import channels_stationxml
from service.replay.fdsn_server import FdsnReplay
from service.replay.simulation import BROADBAND, three_components
from service.replay.tape import Tape
from solvers.earth.geometry import Place
from solvers.records.channel import Reason, UnusableError
from solvers.records.response import Motion, RecursiveFilter
from tests.support.helpers import ORIGIN, make_settings
from tests.support.shared_data import EVENTS

CHANNELS = three_components("XX.AAA.00.HH", Place(38, 22), 100, BROADBAND)


def epochs(channels=CHANNELS, start=ORIGIN - 99, edit=lambda text: text):
    xml = edit(channels_stationxml(channels, start, "test").decode())
    return epochs_of(read_stationxml(xml.encode(), "test"))


@pytest.mark.parametrize(
    ("units", "motion", "size"),
    [
        ("M/S", Motion.VELOCITY, 1),
        ("um/s", Motion.VELOCITY, 1e-6),
        ("µm/sec", Motion.VELOCITY, 1e-6),
        ("NM/SEC**2", Motion.ACCELERATION, 1e-9),
        ("nm/s**2", Motion.ACCELERATION, 1e-9),
        ("m/s^2", Motion.ACCELERATION, 1),
        ("M/(S**2)", Motion.ACCELERATION, 1),
        ("m/s/s", Motion.ACCELERATION, 1),
        ("cm/s2", Motion.ACCELERATION, 0.01),
        ("g", Motion.ACCELERATION, 9.80665),
        ("NM", Motion.DISPLACEMENT, 1e-9),
    ],
)
def test_units_are_converted(units, motion, size):
    assert parse_units(units) == (motion, size)


@pytest.mark.parametrize("units", ["Pa", "V", "counts", "rad/s", "m/m", "ms", ""])
def test_other_units_are_refused_by_name(units):
    with pytest.raises(UnusableError, match=f"'{units}' is not"):
        parse_units(units)


@pytest.mark.shared
@pytest.mark.parametrize(
    "name", ["illinois-2008-04-18", "spain-2018-08-21", "mexico-2016-07-19", "andorra-2022-02-01"]
)
def test_responses_agree_with_evalresp(name):
    frequencies_hz = np.array([0.01, 0.03, 0.1])
    for station in (s for n in obspy.read_inventory(EVENTS / name / "stations.xml") for s in n):
        for channel in station:
            expected = channel.response.get_evalresp_response_for_frequencies(
                frequencies_hz, "DISP"
            )
            found = convert_response(channel.response).counts_per_metre(frequencies_hz)
            # Some files leave the FIR delay uncorrected, which evalresp takes at its word.
            delay_s = np.angle(found / expected)[0] / (2 * np.pi * frequencies_hz[0])
            ratios = found / expected * np.exp(-2j * np.pi * frequencies_hz * delay_s)
            assert abs(delay_s) < 1.5
            assert np.abs(ratios - 1).max() < 0.06, (station.code, channel.code)


def test_what_we_write_reads_back_the_same():
    offset_remover = RecursiveFilter((1, -1), (1, -0.9999), 0.01)
    response = replace(BROADBAND, sensitivity=-3e8, recursive=(offset_remover,))
    channels = [replace(channel, response=response) for channel in CHANNELS]
    assert {epoch.channel for epoch in epochs(channels)} == set(channels)


def test_the_epoch_at_the_time_is_used_and_the_later_of_two_that_overlap():
    turned = [replace(CHANNELS[1], azimuth_deg=17)]
    inventory = Inventory([epochs(CHANNELS[1:2], ORIGIN) + epochs(turned, ORIGIN + 100)])
    azimuths = [[e.channel.azimuth_deg for e in inventory.at(ORIGIN + t)] for t in (-1, 50, 150)]
    assert azimuths == [[], [0], [17]]


def test_a_bad_channel_costs_only_itself():
    found = epochs(edit=lambda text: text.replace("<Name>m/s</Name>", "<Name>Pa</Name>", 2))
    assert [getattr(epoch.channel, "reason", None) for epoch in found] == [
        Reason.BAD_METADATA,
        None,
        None,
    ]


def test_xml_entities_are_never_expanded():
    document = b'<!DOCTYPE a [<!ENTITY e "boom">]><FDSNStationXML>&e;</FDSNStationXML>'
    with pytest.raises(InputError, match="entities"):
        read_stationxml(document, "test")


def test_a_restart_uses_the_copy_on_disk_while_the_service_is_down(tmp_path):
    served = read_stationxml(channels_stationxml(CHANNELS, ORIGIN - 99, "test"), "test")
    with FdsnReplay(Tape(lambda: ORIGIN, inventories=[served])) as server:
        settings = make_settings(tmp_path, stations={"services": [{"url": server.url}]})
        assert StationMetadata(settings, lambda: ORIGIN).refresh() == []
    restarted = StationMetadata(settings, lambda: ORIGIN)
    assert server.url in restarted.refresh()[0]
    assert len(restarted.inventory.at(ORIGIN)) == 3
