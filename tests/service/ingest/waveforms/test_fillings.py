from dataclasses import replace

import numpy as np
import obspy
import pytest

from service.ingest.waveforms.fillings import without_fillings
from service.ingest.waveforms.segments import Segment, segments_of
from tests.support.shared_data import EVENTS

STEPS = np.arange(4000)
NOISE = np.random.default_rng(0).normal(0, 5, len(STEPS))
WAVES = np.rint(3e4 * np.sin(STEPS / 30) * np.exp(-(((STEPS - 2000) / 900) ** 2)) + NOISE + 700)
WHOLE = Segment("XX.A..BHZ", 0, 0.05, WAVES.astype(np.int32))


def kept(counts):
    """The first and the end index of each piece."""
    pieces = without_fillings([replace(WHOLE, counts=counts)], "records")
    return [(round(20 * p.start), round(20 * p.start) + len(p.counts)) for p in pieces]


@pytest.mark.parametrize("dtype", [np.int32, np.float32])
@pytest.mark.parametrize("fill_value", [0, -(2**31), -999_999, "latest", "interpolate"])
def test_whatever_obspy_fills_a_gap_with_is_a_gap_again(fill_value, dtype, caplog):
    trace = obspy.Trace(WAVES.astype(dtype))
    start = trace.stats.starttime
    stream = obspy.Stream([trace.slice(start, start + 1499), trace.slice(start + 1900)])
    (_, end), (first, _) = kept(stream.merge(fill_value=fill_value)[0].data)
    assert (end, first) == pytest.approx((1500, 1900), abs=1)
    assert "XX.A..BHZ hold samples that no sensor recorded" in caplog.text


@pytest.mark.parametrize("marker", [np.nan, np.inf, 1e20, -(2.0**31)])
def test_one_marker_is_enough(marker):
    assert kept(np.where(STEPS == 99, marker, WAVES)) == [(0, 99), (100, 4000)]


def test_padded_ends_are_cut_off():
    assert kept(np.where((STEPS < 900) | (STEPS >= 2500), 0, WHOLE.counts)) == [(900, 2500)]


@pytest.mark.parametrize(
    "counts",
    [
        WAVES,
        np.clip(WAVES, -2e4, 2e4),
        np.clip(WAVES * 1e5, -(2**31), 2**31 - 1),
        np.full(4000, 12),
        np.rint(NOISE / 12) + np.where(STEPS > 3000, WAVES - 700, 0),
        np.where(STEPS > 1000, 1e4 * np.sin((STEPS - 1000) / 300) ** 3, 0),
    ],
    ids=["sound", "clipped", "clipped at 32 bits", "dead", "coarse and quiet", "without noise"],
)
def test_what_a_sensor_can_record_stays_whole(counts):
    assert kept(counts.astype(np.int32)) == [(0, 4000)]


@pytest.mark.shared
@pytest.mark.parametrize("name", ["bolivia-1994-06-09", "okhotsk-2008-11-24", "mexico-2021-09-08"])
def test_smooth_or_clipped_real_records_stay_whole(name):
    segments = segments_of(obspy.read(EVENTS / name / "waveforms.mseed"))
    assert len(without_fillings(segments, name)) == len(segments)
