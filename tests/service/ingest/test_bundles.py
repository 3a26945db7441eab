"""Bundles and metadata files in the formats that networks have."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pymseed
import pytest
from obspy.io.sac import SACTrace

from service.config.schema import Settings
from service.errors import InputError
from service.ingest import bundles
from service.ingest.bundles import read_bundle
from service.ingest.catalogs.trigger_files import GivenOrigin
from service.ingest.stations import described
from service.ingest.stations.inventory import epochs_of
from service.ingest.stations.metadata import StationMetadata
from service.ingest.stations.metadata_files import read_metadata
from service.ingest.stations.stationxml import read_stationxml
from service.ingest.waveforms.sds import day_file
from service.ingest.waveforms.segments import encode_miniseed, join
from service.pipeline.offline import solve_bundle
from service.publish.formats.stationxml import channels_stationxml
from service.replay.scenario import SOURCES
from service.replay.simulation import BROADBAND, three_components
from solvers.earth.builtin import BUILTIN_MODELS
from solvers.earth.geometry import Place
from solvers.records.response import Motion
from tests.support.helpers import ORIGIN, make_settings, quaketensor, ramp
from tests.support.shared_data import angle_deg

OBSPY_SAMPLES = Path(obspy.__file__).parent / "io" / "xseed" / "tests" / "data"
CHANNELS = three_components("XX.AAA..HH", Place(38, -170), 20, BROADBAND)
STATIONXML = channels_stationxml(CHANNELS, ORIGIN - 9999, "test")
SEGMENTS = [ramp(channel.id) for channel in CHANNELS]
GIVEN = GivenOrigin("2025-01-01T12:00:00", 38.3, 22, None, 4)
FREQUENCIES_HZ = np.array([0.01, 0.1, 1])


def write_miniseed_3(folder):
    traces = pymseed.MS3TraceList()
    for each in SEGMENTS:
        name = pymseed.nslc2sourceid(*each.channel.split("."))
        traces.add_data(name, each.counts, "i", 20, starttime_seconds=each.start)
    (folder / "data").write_bytes(b"".join(traces.generate(format_version=3)))


def write_many(folder):
    (folder / "raw").mkdir()
    for each in SEGMENTS:
        (folder / "raw" / each.channel).write_bytes(encode_miniseed([each]))


def write_sds(folder):
    for each in [*SEGMENTS, ramp(start=ORIGIN + 9e5)]:
        path = day_file(folder / "archive", each.channel, each.start)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(encode_miniseed([each]))


def write_sac(folder, scale=1, **header):
    for channel, each in zip(CHANNELS, SEGMENTS, strict=True):
        sac = SACTrace(
            data=(scale * each.counts).astype(np.float32),
            delta=0.05,
            knetwk="XX",
            kstnm="AAA",
            kcmpnm=channel.id[-3:],
            stla=38,
            stlo=190,
            cmpaz=channel.azimuth_deg,
            cmpinc=channel.dip_deg + 90,
            **{"nzyear": 2025, "nzjday": 1, "nzhour": 12, **header},
        )
        sac.write(str(folder / f"{channel.id}.sac"), byteorder="big")


def assert_same_channels(found, expected):
    assert sorted(channel.id for channel in found) == sorted(channel.id for channel in expected)
    for one, other in zip(*(sorted(c, key=lambda c: c.id) for c in (found, expected)), strict=True):
        assert (one.place, one.response.motion) == (other.place, other.response.motion)
        assert one.direction_neu == pytest.approx(other.direction_neu)
        ratios = np.divide(*(c.response.counts_per_metre(FREQUENCIES_HZ) for c in (one, other)))
        assert ratios == pytest.approx(1, abs=1e-4)


def channels(found):
    return [epoch.channel for epoch in found.inventory.at(ORIGIN)]


@pytest.mark.parametrize("write", [write_miniseed_3, write_many, write_sds, write_sac])
def test_every_waveform_format_gives_the_same_samples(tmp_path, write):
    (tmp_path / "inventory").write_bytes(STATIONXML)
    (tmp_path / "reference.json").symlink_to("opening this would fail")
    write(tmp_path)
    found = sorted(read_bundle(tmp_path, GIVEN).segments, key=lambda each: each.channel)
    assert [(s.channel, s.start, s.interval_s) for s in found] == sorted(
        (s.channel, ORIGIN, 0.05) for s in SEGMENTS
    )
    assert all(np.array_equal(each.counts, SEGMENTS[0].counts) for each in found)


def pole_zero_text(folder):
    read_stationxml(STATIONXML, "test").write(str(folder / "all.pz"), "SACPZ")
    return (folder / "all.pz").read_text()


def test_pole_zero_comments_give_place_and_orientation_in_either_convention(tmp_path):
    write_many(tmp_path)
    text = pole_zero_text(tmp_path)
    assert_same_channels(channels(read_bundle(tmp_path, GIVEN)), CHANNELS)
    from_up = text.replace("DIP (SEED)  : 0.0", "DIP : 90").replace(
        "DIP (SEED)  : -90.0", "DIP : 0"
    )
    assert "SEED" not in from_up
    (tmp_path / "all.pz").write_text(from_up)
    assert_same_channels(channels(read_bundle(tmp_path, GIVEN)), CHANNELS)


def test_bare_pole_zero_files_are_named_by_their_file_and_placed_by_sac_headers(tmp_path):
    bare = pole_zero_text(tmp_path).split("*\n")[2].split("* *")[0]
    (tmp_path / "all.pz").unlink()
    for name in "SAC_PZs_XX_AAA_HHZ___2020.001", "SACPZ.XX.AAA.--.HHN", "XX.AAA..HHE.pz":
        (tmp_path / name).write_text(bare)
    write_many(tmp_path)
    with pytest.raises(InputError, match=r"no coordinates for XX\.AAA"):
        read_bundle(tmp_path, GIVEN)
    write_sac(tmp_path)
    assert_same_channels(channels(read_bundle(tmp_path, GIVEN)), CHANNELS)


def test_an_accelerometer_in_nanometres_is_scaled(tmp_path):
    (tmp_path / "XX.AAA..HNZ").write_text("* INPUT UNIT : NM\nZEROS 2\nPOLES 0\nCONSTANT 4e-4\n")
    (epoch,) = epochs_of(read_metadata(tmp_path / "XX.AAA..HNZ"))
    response = epoch.channel.response
    assert (response.motion, response.sensitivity) == (Motion.ACCELERATION, pytest.approx(4e5))


def test_the_daemon_reads_dataless_seed_and_places_resp_by_a_station_list(tmp_path):
    def load(*names):
        metadata = StationMetadata(make_settings(tmp_path, stations={"files": names}), lambda: 0)
        return metadata.load_copies(), {e.id: e.channel for e in metadata.inventory.at(1.3e9)}

    shutil.copy(OBSPY_SAMPLES / "dataless.seed.BW_FURT", tmp_path / "dataless")
    shutil.copy(OBSPY_SAMPLES / "RESP.BW.FURT..EHZ", tmp_path / "resp")
    original = obspy.read_inventory(tmp_path / "dataless")
    original.write(str(tmp_path / "list"), "STATIONTXT", level="channel")
    from_seed, from_resp = (
        load(*names)[1]["BW.FURT..EHZ"] for names in (["dataless"], ["list", "resp"])
    )
    assert_same_channels([from_resp], [from_seed])
    expected = original.select(channel="EHZ")[0][0][
        0
    ].response.get_evalresp_response_for_frequencies(FREQUENCIES_HZ, "DISP")
    assert abs(from_seed.response.counts_per_metre(FREQUENCIES_HZ) / expected) == pytest.approx(
        1, abs=0.05
    )
    assert "no coordinates for BW.FURT" in load("resp")[0][0]


def test_stationxml_may_count_longitude_to_360_and_leave_out_a_channels_depth():
    edited = STATIONXML.replace(b">-170.0<", b">190<").replace(b"Depth", b"Remark")
    assert edited.count(b">190<") == 4
    assert_same_channels([e.channel for e in epochs_of(read_stationxml(edited, "test"))], CHANNELS)
    unplaced = epochs_of(read_stationxml(STATIONXML.replace(b">38.0<", b">38,0<"), "test"))
    assert all("the latitude is '38,0'" in epoch.channel.detail for epoch in unplaced)


def test_a_sample_rate_a_few_ppm_off_leaves_no_gap():
    first = ramp(seconds=3000)
    second = replace(ramp(start=first.end + 0.05, seconds=2000), interval_s=0.05 * (1 + 20e-6))
    record = join(CHANNELS[0], [first, second], ORIGIN)
    assert np.isfinite(record.counts).all()
    assert record.end_s == pytest.approx(second.end - ORIGIN, abs=0.025)


def test_what_is_missing_ambiguous_or_too_large_is_named(tmp_path, monkeypatch):
    def refused(message, given=GIVEN):
        with pytest.raises(InputError, match=message):
            read_bundle(tmp_path, given)

    refused("give --latitude, --longitude, --magnitude", GivenOrigin(GIVEN.time))
    refused("no other station metadata")
    (tmp_path / "stations.xml").write_bytes(STATIONXML)
    refused("no other miniSEED or SAC")
    write_sac(tmp_path, scale=1e-3, idep="ivel")
    refused("holds velocity; records must be in counts")
    write_sac(tmp_path)
    for module, limit in (
        (described, "MAX_CHANNEL_EPOCHS"),
        (bundles, "MAX_CHANNELS"),
        (bundles, "MAX_WAVEFORM_BYTES"),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(module, limit, 2)
            refused("the limit is")
    for name in "a.nd", "b.nd":
        (tmp_path / name).write_text("0 6 3.5 2.7")
    refused(r"a\.nd and .*b\.nd could be the model")


@pytest.mark.parametrize(
    "depth_km", [None, -1.5, 0, 18, pytest.param(700, marks=pytest.mark.lengthy)]
)
def test_odd_catalog_depths_end_in_a_solution_or_a_reason(scenario, depth_km):
    bundle = scenario["regional"]
    trigger = bundle.trigger.model_copy(update={"depth_km": depth_km})
    (outcome,) = solve_bundle(replace(bundle, trigger=trigger), Settings(), "regional").outcomes
    if depth_km == 700:
        assert getattr(outcome.result, "reason", None) or outcome.result.grade > "B"
    else:
        assert angle_deg(outcome.result.tensor, SOURCES["regional"].tensor) < 15


def test_a_station_at_the_epicentre_and_a_source_below_the_model_are_solved(scenario):
    bundle = scenario["near-source"]
    place = bundle.inventory.at(bundle.trigger.time)[0].place
    trigger = GivenOrigin(latitude=place.latitude, longitude=place.longitude).over(bundle.trigger)
    shallow = BUILTIN_MODELS["continental"].down_to(5)
    result = solve_bundle(replace(bundle, trigger=trigger, model=shallow), Settings())
    assert result.preferred.tensor.mw == pytest.approx(3.9, abs=0.5)


def test_solve_takes_the_trigger_from_options_and_excludes_a_rotated_component(scenario, tmp_path):
    bundle = scenario["regional"]
    folder = shutil.copytree(bundle.folder, tmp_path / "bundle")
    (folder / "event.xml").unlink()
    trigger = bundle.trigger
    done = quaketensor(
        *("solve", folder, "--out", folder / "out", "--no-report", "--method", "regional"),
        *("--time", obspy.UTCDateTime(trigger.time), "--magnitude", trigger.magnitude),
        *("--latitude", trigger.latitude, "--longitude", trigger.longitude - 360),
        *("--exclude", "XX.RG01.*.??T"),
    )
    assert done.returncode == 0, done.stderr
    found = json.loads((folder / "out" / "result.json").read_text())
    assert found["mw"] == pytest.approx(SOURCES["regional"].tensor.mw, abs=0.1)
    with pytest.raises(InputError, match="or other trigger"):  # the result is not taken for one
        read_bundle(folder)
