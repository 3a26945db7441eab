"""Kinds of oddity in ordinary files: each costs one channel or one record, and is named."""

import bz2
import gzip
import io
import runpy
import shutil
import signal
import subprocess
import sys
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymseed
import pytest
from obspy.io.sac import SACTrace

import quaketensor
from service.errors import InputError
from service.ingest import archives
from service.ingest.bundles import read_bundle
from service.ingest.catalogs.trigger_files import parse_triggers
from service.ingest.earth.layer_tables import parse_model
from service.ingest.earth.models import read_model
from service.ingest.stations.inventory import epochs_of
from service.ingest.stations.metadata import StationMetadata
from service.ingest.stations.metadata_files import read_metadata
from service.ingest.waveforms.decoding import decode_miniseed
from service.ingest.waveforms.sds import day_file
from service.ingest.waveforms.segments import encode_miniseed, join
from service.publish.formats.stationxml import channels_stationxml
from solvers.records.counts import not_in_counts
from tests.service.ingest.test_bundles import (
    CHANNELS,
    GIVEN,
    SEGMENTS,
    STATIONXML,
    write_many,
    write_sac,
)
from tests.support.helpers import ORIGIN, make_settings, ramp
from tests.support.shared_data import EVENTS, SHARED

CASES = SHARED / "cases"
LIST_HEADER = (
    "#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Azimuth|Dip|StartTime|EndTime\n"
)


def pole_zero(constant, comments=""):
    return f"{comments}ZEROS 3\nPOLES 2\n-0.037 0.037\n-0.037 -0.037\nCONSTANT {constant}\n"


def row(azimuth, start="", end="", code="HHN"):
    return f"XX|AAA||{code}|38|-170|0|{azimuth}|0|{start}|{end}\n"


def north(folder, files):
    """As a bundle has it. The daemon's reading of the same files is returned too."""
    (folder / "meta").mkdir()
    for name, text in files.items():
        (folder / "meta" / name).write_text(text)
    write_many(folder)
    daemons = StationMetadata(
        make_settings(folder / ".d", stations={"files": [folder / "meta"]}), float
    )
    daemons.load_copies()
    inventories = read_bundle(folder, GIVEN).inventory, daemons.inventory
    return [next(e.channel for e in each.at(ORIGIN) if e.id[-1] == "N") for each in inventories]


def test_an_orientation_is_taken_from_the_row_of_the_records_time(tmp_path):
    rows = (
        row(10, "2001-01-01", "2020-01-01")
        + row(20, "2020-01-01", "2026-01-01")
        + row(30, "2026-01-01")
    )
    found = north(tmp_path, {"list": LIST_HEADER + rows, "XX.AAA..HHN.pz": pole_zero(6e8)})
    assert [channel.azimuth_deg for channel in found] == [20, 20]


@pytest.mark.parametrize(
    ("old", "right", "later"),
    [
        (
            "SAC_PZs_XX_AAA_HHN___2001.001.00.00.00.0000_2024.366.23.59.59.99999",
            "SAC_PZs_XX_AAA_HHN___2025.001.00.00.00.0000_2025.001.13.00.00.0000",
            "SAC_PZs_XX_AAA_HHN___2025.001.13.00.00.0000_2599.365.23.59.59.99999",
        ),
        (
            "XX.AAA..HHN_20010101_20200101.pz",
            "XX.AAA..HHN_20200101_20260101.pz",
            "XX.AAA..HHN_20260101.pz",
        ),
        (
            "SACPZ.XX.AAA.--.HHN.2001-01-01",
            "SACPZ.XX.AAA.--.HHN.2024-06-01T10:00:00",
            "SACPZ.XX.AAA.--.HHN.2025-02-01",
        ),
    ],
)
def test_dates_in_a_files_name_choose_among_responses(tmp_path, old, right, later):
    files = {
        old: pole_zero(1e8),
        right: pole_zero(6e8),
        later: pole_zero(9e9),
        "list": LIST_HEADER + row(0),
    }
    assert [c.response.sensitivity for c in north(tmp_path, files)] == pytest.approx(
        [6e8] * 2, 1e-3
    )


@pytest.mark.parametrize(
    "comments",
    [
        "* EFFECTIVE   {}T00:00:00\n* ENDDATE     {}T00:00:00\n",
        "* START TIME : {}\n* END TIME : {}\n",
    ],
)
def test_so_do_dates_in_other_programs_comments(tmp_path, comments):
    spans = {6e8: ("2020-01-01", "2026-01-01"), 1e8: ("2026-01-01", "2599-01-01")}
    text = "".join(pole_zero(gain, comments.format(*span)) for gain, span in spans.items())
    found = north(tmp_path, {"XX.AAA..HHN.pz": text, "list": LIST_HEADER + row(0)})
    assert found[0].response.sensitivity == pytest.approx(6e8, 1e-3)


def test_two_responses_for_the_same_time_must_agree(tmp_path):
    files = {
        "a.XX.AAA..HHN": pole_zero(6e8),
        "b.XX.AAA..HHN": pole_zero(3e8),
        "list": LIST_HEADER + row(0),
    }
    assert all("a.XX.AAA..HHN is 2 times that in" in each.detail for each in north(tmp_path, files))


def test_two_orientations_for_the_same_time_must_agree(tmp_path):
    files = {"a": LIST_HEADER + row(5), "b": LIST_HEADER + row(185), "XX.AAA..HHN": pole_zero(6e8)}
    assert "its azimuth is 5 in" in north(tmp_path, files)[0].detail


def test_fields_come_from_wherever_they_are_given(tmp_path):
    stations = "#Network|Station|Latitude|Longitude|Elevation\nXX|AAA|38|-170|250\n"
    sac = SACTrace(
        data=np.arange(9, dtype="f4"),
        knetwk="XX",
        kstnm="AAA",
        kcmpnm="HHN",
        cmpaz=33,
        nzyear=2025,
        nzjday=1,
    )
    sac.write(str(tmp_path / "n.sac"))
    found = north(tmp_path, {"list": stations, "XX.AAA..HHN": pole_zero(6e8)})[0]
    assert (found.azimuth_deg, found.elevation_km, found.dip_deg) == (33, 0.25, 0)


def test_a_header_that_contradicts_the_metadata_is_reported(tmp_path, caplog):
    turned = [replace(each, azimuth_deg=each.azimuth_deg + 40) for each in CHANNELS]
    (tmp_path / "stations.xml").write_bytes(channels_stationxml(turned, 0, "test"))
    write_sac(tmp_path)
    read_bundle(tmp_path, GIVEN)
    assert "XX.AAA..HHN: its azimuth is 40 in" in caplog.text
    assert "HHZ:" not in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b'<Dip unit="DEGREES">0.0<', b"<Dip>240<", "the dip is '240'"),
        (b"<Real>0.0<", b"<Real>O.O<", "the real is 'O.O'"),
        (b'startDate="', b'startDate="soon', "the startDate is 'soon"),
        (b"<SampleRate>20.0", b"<SampleRate>20,0", "the samplerate is '20,0'"),
        (b"<PzTransferFunctionType>", b"<PzTransferFunctionType>?", "cannot be read"),
    ],
)
def test_a_bad_value_in_stationxml_costs_its_channel(tmp_path, caplog, old, new, words):
    (tmp_path / "s.xml").write_bytes(
        STATIONXML.replace(
            old, new.replace(b">?", b">X</PzTransferFunctionType><PzTransferFunctionType>"), 1
        )
    )
    details = [
        getattr(e.channel, "detail", "") for e in epochs_of(read_metadata(tmp_path / "s.xml"))
    ]
    assert details[1:] == ["", ""]
    assert words in details[0]
    assert "s.xml, line" in caplog.text


def test_a_bad_row_block_or_file_costs_only_itself(tmp_path, caplog):
    blocks = pole_zero("6e8?", "* STATION : BBB\n* CHANNEL : HHZ\n")
    blocks += pole_zero(6e8, "* NETWORK : XX\n* STATION : AAA\n* CHANNEL : HHN\n")
    files = {
        "list": LIST_HEADER + row("east", code="HHE") + row(7),
        "all.pz": blocks,
        "stations.xml": "<FDSN",
    }
    (tmp_path / "cut.sac").write_bytes(b"")
    assert [channel.azimuth_deg for channel in north(tmp_path, files)] == [7, 7]
    for place in (
        "list, line 2: the azimuth",
        "all.pz, line 7",
        "stations.xml is not well-formed",
        "cut.sac",
    ):
        assert place in caplog.text


def version_3(segment):
    traces = pymseed.MS3TraceList()
    name = pymseed.nslc2sourceid(*segment.channel.split("."))
    traces.add_data(name, segment.counts, "i", 20, starttime_seconds=segment.start)
    return b"".join(traces.generate(max_record_length=512, format_version=3))


DAMAGES = {
    "header": lambda data: data[:1024] + b"\xff" * 40 + data[1064:],
    "frames": lambda data: data[:1200] + bytes(200) + data[1400:],
    "one bit": lambda data: data[:1303] + bytes([data[1303] ^ 4]) + data[1304:],
    "cut inside": lambda data: data[:1301] + data[1536:],
    "cut at the end": lambda data: data[:-100],
    "first record": lambda data: b"junk" * 9 + data[36:],
}


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("encode", [lambda each: encode_miniseed([each]), version_3])
def test_damage_to_miniseed_costs_its_records_and_no_sample_is_wrong(encode, damage, caplog):
    whole = ramp(seconds=300)
    found = decode_miniseed(DAMAGES[damage](encode(whole)), "data.mseed")
    assert 0.93 * len(whole.counts) < sum(len(each.counts) for each in found) < len(whole.counts)
    for each in found:
        first = round((each.start - ORIGIN) * 20)
        assert np.array_equal(each.counts, whole.counts[first : first + len(each.counts)])
    assert "data.mseed: " in caplog.text
    assert "byte" in caplog.text


def test_both_versions_may_share_a_file_or_an_archive(tmp_path, caplog):
    (tmp_path / "stations.xml").write_bytes(STATIONXML)
    later = ramp(start=ORIGIN + 60)
    (path := day_file(tmp_path, later.channel, ORIGIN)).parent.mkdir(parents=True)
    path.write_bytes(encode_miniseed([ramp()]) + version_3(later))
    assert len(join(CHANNELS[0], read_bundle(tmp_path, GIVEN).segments, ORIGIN).counts) == 2400
    assert not caplog.text


@pytest.mark.parametrize("form", ["zip", "gztar", "bztar", "tar"])
def test_a_bundle_may_be_an_archive_of_compressed_files(tmp_path, form):
    (inside := tmp_path / "inside").mkdir()
    (inside / "stations.xml.gz").write_bytes(gzip.compress(STATIONXML))
    (inside / "w.bz2").write_bytes(bz2.compress(encode_miniseed(SEGMENTS)))
    (inside / "model.nd.gz").write_bytes(
        gzip.compress(b"0 6 3.5 2.7\n30 6 3.5 2.7\n30 8 4.5 3.3\n")
    )
    found = read_bundle(tmp_path / shutil.make_archive(str(tmp_path / "b"), form, inside), GIVEN)
    assert (len(found.segments), len(found.inventory), len(found.model.layers)) == (3, 3, 2)


def test_a_backup_beside_a_bundles_files_changes_nothing(scenario, tmp_path):
    original = scenario["near-source"]
    folder = shutil.copytree(original.folder, tmp_path / "bundle")
    shutil.make_archive(str(folder / "backup"), "zip", original.folder)
    found, time = read_bundle(folder), original.trigger.time
    assert found.trigger == original.trigger
    assert [e.channel for e in found.inventory.at(time)] == [
        e.channel for e in original.inventory.at(time)
    ]


def test_an_archive_is_named_in_messages_limited_and_writes_nowhere_else(tmp_path, monkeypatch):
    (folder := tmp_path / "bundle").mkdir()
    with tarfile.open(folder / "all.tar", "w") as tar:
        for name in "../../stations.xml", str(tmp_path / "stations.xml"):
            member = tarfile.TarInfo(name)
            member.size = 5000
            tar.addfile(member, io.BytesIO(b"<FDSNStationXML>".ljust(5000)))
    with pytest.raises(InputError, match=r"all\.tar/stations\.xml is not well-formed"):
        read_bundle(folder, GIVEN)
    assert not (tmp_path / "stations.xml").exists()
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 4000)
    with pytest.raises(InputError, match=r"all\.tar unpacks to more than"):
        read_bundle(folder, GIVEN)


def test_filler_in_an_archive_is_passed_over_or_refused_early(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(archives, "MAX_TEXT_BYTES", 2**20)
    monkeypatch.setattr(archives, "_ANY_RATIO_BYTES", 2**22)
    write_many(tmp_path)
    (tmp_path / "stations.xml").write_bytes(STATIONXML)
    (tmp_path / "more.mseed.gz").write_bytes(gzip.compress(bytes(2**20)) * 6000)
    assert len(read_bundle(tmp_path, GIVEN).segments) == 3
    assert "more.mseed.gz: it is large, and starts like nothing that we read" in caplog.text
    records = bz2.compress(encode_miniseed(SEGMENTS)[:512] + bytes(2**20))
    (tmp_path / "more.mseed.gz").write_bytes(records * 8)
    with pytest.raises(InputError, match="unpacks to more than 500 times its size"):
        read_bundle(tmp_path, GIVEN)


def test_a_scratch_folder_goes_with_a_process_that_is_terminated(tmp_path):
    program = """
import signal
from service.files import scratch_folder
with scratch_folder() as folder:
    (folder / "part").write_text("unpacked")
    print(folder, flush=True)
    signal.raise_signal(signal.SIGTERM)
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (ended.returncode, "quaketensor-" in ended.stdout) == (-signal.SIGTERM, True)
    assert not Path(ended.stdout.strip()).exists()


def test_codes_that_could_be_either_of_two_channels_are_not_guessed(tmp_path):
    twins = [
        replace(each, id=each.id.replace("..", f".{at}."))
        for each in CHANNELS
        for at in ("00", "10")
    ]
    (tmp_path / "stations.xml").write_bytes(channels_stationxml(twins, 0, "test"))
    write_many(tmp_path)
    with pytest.raises(
        InputError, match=r"ids like XX\.AAA\.\.HHE, and the metadata like XX\.AAA\.00"
    ):
        read_bundle(tmp_path, GIVEN)


@pytest.mark.parametrize(("scale", "is_flagged"), [(1.0001, False), (1e-9, True)])
def test_records_in_ground_motion_are_told_from_counts_that_are_not_whole(
    scenario, scale, is_flagged
):
    bundle = scenario["regional"]
    channels, trigger = (
        {e.id: e.channel for e in bundle.inventory.at(bundle.trigger.time)},
        bundle.trigger,
    )
    records = [
        join(channels[each.channel], [replace(each, counts=scale * each.counts)], trigger.time)
        for each in bundle.segments
    ]
    found = not_in_counts(records, trigger.place, trigger.depth_km, trigger.magnitude)
    assert len(found) == is_flagged * len(records)


def test_a_stated_unit_lets_sac_files_of_ground_motion_in(tmp_path):
    (tmp_path / "stations.xml").write_bytes(STATIONXML)
    write_sac(tmp_path, scale=1e-3, idep="ivel")
    found = read_bundle(tmp_path, GIVEN, "nm/s").inventory.at(ORIGIN)
    assert [epoch.channel.response.sensitivity for epoch in found] == pytest.approx([1e9] * 3)


@pytest.mark.parametrize(
    "text",
    [
        "Date;Time (UTC);Lat (deg);Long;Depth [m];Mw\n2020-03-01;12:00:00;-20;-178;560000;6,5",
        "origin_time,latitude,longitude,depth_km,ML,rms\n2020-03-01 12:00:00,-20,-178,560,6.5,0.3",
        """PDEW 2020/03/01 12:00:00.0 -20.00 -178.00 560.0 6.0 6.1 FIJI
C202003011200A   B: 99  200  40 S:  0    0   0 M:  0    0   0 CMT: 1 TRIHD:  4.0
CENTROID:      4.0 0.1 -20.10 0.01 -178.10 0.01 570.0  0.3 FREE S-20200601000000
25  7.080 0.010 -7.080 0.010  0.000 0.010  0.000 0.010  0.000 0.010  0.000 0.010
V10   7.080 90   0   0.000  0  90  -7.080  0   0   7.080  90 45   90 270 45   90""",
    ],
)
def test_triggers_in_other_spellings_and_ndk(text):
    (found,) = parse_triggers(gzip.compress(text.encode()), "event")
    assert (found.time, found.latitude, found.depth_km, found.magnitude) == (
        1583064000,
        -20,
        560,
        6.5,
    )


@pytest.mark.parametrize("column", ["Depth (ft)", "Depth in miles"])
def test_a_column_is_never_passed_over_in_silence(column, caplog):
    text = f"time,lat,lon,{column},mag\n2020-03-01T12:00:00,-20,-178,9,6.5"
    with pytest.raises(InputError, match="is not in UTC, degrees, km or m"):
        parse_triggers(text.encode(), "event")
    parse_triggers(text.replace(column, "gap").encode(), "event")
    assert "ignoring the columns 'gap'" in caplog.text
    with pytest.raises(InputError, match=r"'Time \(JST\)' is not in UTC"):
        parse_triggers(text.replace("time", "Time (JST)").encode(), "event")


@pytest.mark.parametrize(
    "text",
    [
        "10 3.5 6.3 2.7 300 600\n0 4.5 8.1 3.3 300 600",
        "10 3.5 1.8 2.7 300 600\n0 4.5 1.8 3.3 300 600",
        "# mtinv\nwus\n2\n10 6.3 600 3.5 300 2.7\n700 8.1 600 4.5 300 3.3",
    ],
)
def test_the_column_orders_of_fk_and_mtinv_are_recognised(text):
    found = parse_model(text, "model").table[:, 1:]
    assert found == pytest.approx(np.array([[6.3, 3.5, 2.7, 600, 300], [8.1, 4.5, 3.3, 600, 300]]))


CLEAN = "grade A: Mw 5.24"


@pytest.mark.shared
@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("station-text-wrong-epoch", "plane 295/82/"),
        ("sensitivity-contradicts-stages", "but its stages give"),
        ("records-already-in-ground-motion", "the records are not in counts"),
        ("records-already-in-ground-motion 1e6", "the records are not in counts"),
        ("stationxml-one-bad-angle", CLEAN),
        ("miniseed-one-bad-record", CLEAN),
        ("full-seed", CLEAN),
        ("sac-codes-do-not-match", CLEAN),
        ("sac-codes-do-not-match letter", CLEAN),
        ("azimuth-stated-unknown", "Mw 5.22"),
        ("gaps-filled-in winston", CLEAN),
        ("rate-contradicts-metadata", "recorded at 25 Hz, but described at 20 Hz"),
    ],
)
def test_the_sample_bundles(case, expected, tmp_path, monkeypatch):
    name, *more = case.split()
    monkeypatch.setattr(
        sys, "argv", ["", str(EVENTS / "illinois-2008-04-18"), str(tmp_path / "b"), *more]
    )
    runpy.run_path(str(CASES / name / "make.py"))
    assert expected in str(quaketensor.solve(tmp_path / "b", method="regional"))
    if case == "records-already-in-ground-motion":
        assert "Mw 5.2" in str(quaketensor.solve(tmp_path / "b", method="regional", unit="m/s"))


@pytest.mark.shared
def test_the_sample_files():
    def trigger(path):
        (found,) = parse_triggers(path.read_bytes(), path.name)
        return found.depth_km, found.magnitude

    assert {trigger(path) for path in (CASES / "trigger-depth-column").iterdir()} == {(560, 6.5)}
    assert trigger(CASES / "quakeml-rt/event.xml") == (9, 4.8)
    assert trigger(CASES / "seiscomp-preferred-mw/event.xml") == (22, 8.3)
    assert {tuple(read_model(p).tops_km) for p in (CASES / "model-isola").iterdir()} == {(0, 1, 40)}
    with pytest.raises(InputError, match="third column"):
        read_model(CASES / "model-vpvs-column/model.txt")
    inventories = (CASES / "seiscomp-inventory-optional-fields").iterdir()
    for path in *inventories, CASES / "response-list/stations.xml":
        (epoch,) = epochs_of(read_metadata(path))
        sizes = abs(epoch.channel.response.counts_per_metre(np.array([0.1, 1.0]))) / (2 * np.pi)
        assert (epoch.place.latitude, *sizes) == pytest.approx((38, 6e7, 6e8), 0.02), path.name
