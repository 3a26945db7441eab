"""What metadata and headers say against themselves, and codes that name a channel in part."""

import io
import re
import struct
from dataclasses import replace

import obspy
import pymseed
import pytest

from service.ingest.matching import unknown_pickers, with_networks
from service.ingest.stations.inventory import epochs_of
from service.ingest.stations.metadata_files import read_metadata
from service.ingest.stations.station_text import parse_station_text
from service.ingest.waveforms.decoding import decode_miniseed
from service.ingest.waveforms.miniseed import text_of
from service.ingest.waveforms.seedlink.converting import as_miniseed_2
from service.ingest.waveforms.segments import by_channel, encode_miniseed
from service.pipeline.execution.headers import doubts_of_headers
from solvers.records.channel import Channel, Reason
from solvers.records.picks import Pick
from tests.service.ingest.test_bundles import CHANNELS, SEGMENTS, STATIONXML
from tests.support.helpers import ramp


def faults(tmp_path, element, stated):
    text = STATIONXML if isinstance(STATIONXML, str) else STATIONXML.decode()
    (tmp_path / "s.xml").write_text(re.sub(f"<{element}[^>]*>[^<]*", f"<{element}{stated}", text))
    epochs = epochs_of(read_metadata(tmp_path / "s.xml"))
    return "".join(sorted(e.id[-1] for e in epochs if not isinstance(e.channel, Channel)))


@pytest.mark.parametrize(
    ("element", "stated", "left_out"),
    [
        ("Azimuth", ' minusError="180" plusError="180">0', "EN"),
        ("Azimuth", ' minusError="-90">0', "EN"),
        ("Azimuth", ' minusError="5" plusError="5">0', ""),
        ("Dip", ' plusError="90">0', "ENZ"),
        ("Latitude", ' plusError="1">38', "ENZ"),
        ("Latitude", ' plusError="0.001">38', ""),
    ],
)
def test_a_large_stated_error_costs_the_channel(tmp_path, element, stated, left_out):
    assert faults(tmp_path, element, stated) == left_out


@pytest.mark.parametrize("azimuth", ["999", "-12345"])
def test_a_placeholder_is_no_azimuth(azimuth):
    text = f"Network|Station|Location|Channel|Latitude|Longitude|Azimuth\nXX|A||HH1|1|2|{azimuth}"
    assert parse_station_text(text, "list")[0][0][0].azimuth is None


@pytest.mark.parametrize(
    "text",
    [
        "#Network;Station;Location;Channel;Latitude;Longitude;Azimuth;StartTime;Sensor\n"
        'XX;AAA;0;HH1;38,5;-170;12,5;2010-03-04 00:00;"STS-2; new"\n',
        '"#Network ","Station","Location","Channel","Latitude","Longitude","Azimuth","StartTime"\n'
        '"XX","AAA","00","HH1","38,5",-170,12.5,2010/03/04\n,,,,,,,\n',
        "Location,Station,Network,Channel,Latitude,Longitude,Azimuth,StartTime\n"
        "0,aaa,xx,hh1,38.5,-170,12.5,2010-03-04\n",
        "Network\tStation\tLocation\tChannel\tLatitude\tLongitude\tAzimuth\tStartTime\n"
        "XX\tAAA\t0\tHH1\t38.5\t-170\t12.5\t2010-03-04T00:00:00\n"
        "XX\tAAA\t0\tHH2\t38.5\t-170\t12.5\t03/04/2010\n",
    ],
)
def test_station_text_is_read_as_spreadsheets_save_it(text, tmp_path):
    (tmp_path / "stations.csv").write_text(text, encoding="utf-8-sig")
    (((channel,),),) = read_metadata(tmp_path / "stations.csv")
    found = (
        channel.location_code + channel.code,
        channel.latitude,
        channel.azimuth,
        channel.start_date,
    )
    assert found == ("00HH1", 38.5, 12.5, obspy.UTCDateTime(2010, 3, 4))


def test_a_doubted_time_survives_both_versions_of_miniseed_and_our_own_writing():
    trace, file = obspy.Trace(ramp().counts, {"network": "XX", "station": "A"}), io.BytesIO()
    trace.stats.channel, trace.stats.mseed = "HHZ", {"dataquality": "D"}
    trace.write(file, "MSEED", reclen=8192)
    (sound,) = decode_miniseed(file.getvalue(), "file")
    file.getbuffer()[38] |= 0x80
    (doubted,) = decode_miniseed(file.getvalue(), "file")
    record = pymseed.MS3Record()
    record.sourceid, record.samprate, record.flags = "FDSN:XX_A__H_H_Z", 20, 0x02
    record.set_starttime_str("2025-01-01T00:00:00Z")
    version_3 = b"".join(record.generate(list(range(50)), "i"))
    again = encode_miniseed([doubted]), version_3, *as_miniseed_2(version_3)
    assert (sound.is_time_doubted, doubted.is_time_doubted) == (False, True)
    assert [decode_miniseed(each, "file")[0].is_time_doubted for each in again] == [True] * 3


def test_a_few_doubted_clocks_are_left_out_and_many_are_noted():
    channels = [replace(CHANNELS[0], id=f"XX.S{n}..HHZ") for n in range(4)]

    def doubts(count):
        own = [replace(ramp(c.id), is_time_doubted=n < count) for n, c in enumerate(channels)]
        found, notes = doubts_of_headers(channels, by_channel(own))
        return [each.reason for each in found.values()], len(notes)

    assert [doubts(n) for n in (0, 2, 3)] == [([], 0), ([Reason.TIMING] * 2, 0), ([], 1)]


@pytest.mark.parametrize(("rate_hz", "count"), [(25, 3), (20.001, 0), (5, 0)])
def test_only_a_rate_above_the_described_one_costs_the_channel(rate_hz, count):
    segments = by_channel(replace(each, interval_s=1 / rate_hz) for each in SEGMENTS)
    assert len(doubts_of_headers(CHANNELS, segments)[0]) == count


def test_a_pick_without_a_network_finds_the_one_station_of_its_code():
    channels = ["XX.ONE..HHZ", "XX.ONE..HHN", "XX.TWO..HHZ", "YY.TWO..HHZ"]
    picks = [Pick(name, "P", 1.0) for name in (".ONE", "--.one", ".TWO", "ZZ.ONE", ".FAR")]
    named = [pick.station for pick in with_networks(picks, channels)]
    assert named == ["XX.ONE", "XX.ONE", ".TWO", "ZZ.ONE", ".FAR"]
    assert unknown_pickers(picks, channels) == [".TWO", "ZZ.ONE"]


@pytest.mark.parametrize(
    ("at", "damage"),
    [
        (8, b"\x80"),
        (32, struct.pack(">hh", -32768, -32768)),
        (32, struct.pack(">hh", 32767, 32767)),
    ],
    ids=["code", "slow", "fast"],
)
def test_a_record_with_an_impossible_code_or_rate_is_a_gap(at, damage, caplog, capfd):
    records = bytearray(encode_miniseed([ramp()]))
    records[512 + at : 512 + at + len(damage)] = damage
    pieces = decode_miniseed(bytes(records), "file")
    assert [(each.channel, each.interval_s) for each in pieces] == [("XX.AAA..HHZ", 0.05)] * 2
    assert "bytes 512-1024 hold no whole record" in caplog.text
    assert not capfd.readouterr().err


def test_an_info_record_that_states_a_tiny_length_holds_no_text():
    assert text_of(encode_miniseed([ramp()])[:16]) == b""
