from dataclasses import replace

import numpy as np
import pytest

from service.replay.simulation import ACCELEROMETER, BROADBAND, three_components
from solvers.earth.geometry import Place
from solvers.records.baseline import with_level_baseline
from solvers.records.channel import Channel, Reason, Record, UnusableError, with_shared_sites
from solvers.records.filters import Band, displacement_m
from solvers.records.inspection import Inspections, inspect
from solvers.records.picks import p_onset_s
from solvers.records.response import Motion, Response
from solvers.records.screening import Needs, ScreeningSettings, usable_segment
from solvers.records.traces import as_recorded, best_sensor, by_sensor, rotated

CHANNEL = Channel("XX.A..HHZ", Place(0, 0), 0, 0, -90, 20, BROADBAND)
TIMES_S = np.arange(-100, 200, 0.05)
BAND = Band(0.02, 0.1)
NOISE = np.random.default_rng(0).standard_normal(len(TIMES_S))
WAVES = 1e5 * np.sin(1.3 * TIMES_S) * np.exp(-(((TIMES_S - 50) / 20) ** 2)) + 20 * NOISE


def record(counts, response=BROADBAND):
    return Record(replace(CHANNEL, response=response), TIMES_S[0], 0.05, counts)


def screened(counts, response=BROADBAND, **more):
    needs = Needs(band=BAND, start_s=-999, onset_s=10, needed_s=120, end_s=999, **more)
    return usable_segment(record(counts, response), needs, ScreeningSettings(), Inspections())


def with_gap(start_s, end_s):
    return np.where((start_s < TIMES_S) & (end_s > TIMES_S), np.nan, WAVES)


@pytest.mark.parametrize("response", [BROADBAND, ACCELEROMETER])
def test_any_sensor_gives_the_same_filtered_displacement(response):
    frequencies_hz = np.fft.rfftfreq(8 * len(TIMES_S), 0.05)
    ground = np.fft.rfft(1e-4 * np.exp(-(((TIMES_S - 30) / 3) ** 2)), 8 * len(TIMES_S))
    counts, expected = (
        np.fft.irfft(ground * transfer)[: len(TIMES_S)]
        for transfer in (response.counts_per_metre(frequencies_hz), BAND.transfer(frequencies_hz))
    )
    found = displacement_m(record(counts + 5000, response), BAND, 10, TIMES_S[:-1])
    assert np.abs(found - expected[:-1]).max() < 0.005 * np.abs(expected).max()


def test_samples_that_have_not_arrived_do_not_change_earlier_ones():
    whole, times_s = record(WAVES), np.arange(0, 45.0)
    early, late = (displacement_m(r, BAND, 0, times_s) for r in (whole.between(-100, 60), whole))
    assert np.abs(early - late).max() < 0.02 * np.abs(late).max() + 1e-7


@pytest.mark.parametrize(
    ("counts", "response", "reason"),
    [
        (np.full(len(TIMES_S), 12.0), BROADBAND, Reason.DEAD),
        (np.clip(WAVES, -6e4, 6e4), BROADBAND, Reason.CLIPPED),
        (np.minimum(WAVES, 6e4), ACCELEROMETER, Reason.CLIPPED),
        (70 * WAVES, BROADBAND, Reason.CLIPPED),
        (WAVES + 1e6 * (np.abs(TIMES_S - 100) < 0.02), BROADBAND, Reason.SPIKE),
        (WAVES + 2e4 * (TIMES_S > 110), BROADBAND, Reason.STEP),
        (with_gap(40, 45), BROADBAND, Reason.GAP),
        (with_gap(-200, 20), BROADBAND, Reason.GAP),
        (with_gap(100, 300), BROADBAND, Reason.GAP),
        (with_gap(-200, 300), BROADBAND, Reason.NO_DATA),
        (
            WAVES,
            Response(Motion.VELOCITY, 1e9, 5, (0, 0), (-4.4 + 4.4j, -4.4 - 4.4j)),
            Reason.SENSOR_BAND,
        ),
    ],
)
def test_a_faulty_channel_is_rejected_by_name(counts, response, reason):
    with pytest.raises(UnusableError) as caught:
        screened(counts, response)
    assert caught.value.reason is reason


def test_a_short_gap_is_bridged_and_an_early_one_only_shortens_the_record():
    assert screened(with_gap(40, 40.3)).counts == pytest.approx(WAVES, abs=2000)
    assert screened(with_gap(-60, -40)).start_s == pytest.approx(-40, abs=0.06)


def test_a_fault_outside_the_needed_waves_only_shortens_the_record():
    late_clip = WAVES + np.clip(2e7 * np.sin(TIMES_S), -7e6, 7e6) * (TIMES_S > 160)
    kept = screened(late_clip + 1e7 * (np.abs(TIMES_S + 50) < 0.02) / 2)
    assert (round(kept.start_s), kept.cut_for) == (-50, Reason.CLIPPED)
    assert 158 < kept.end_s < 162


def test_stronger_shaking_after_the_events_own_is_another_earthquake():
    counts = NOISE * np.select([TIMES_S > 80, TIMES_S > 30, TIMES_S > 10], [9000, 100, 1000], 10)
    with pytest.raises(UnusableError, match=r"new shaking.* at (79|80)") as caught:
        screened(counts, peak_by_s=40)
    assert caught.value.reason is Reason.OTHER_EARTHQUAKE


def test_two_codes_at_one_place_are_one_station_named_after_the_seismometer():
    strong = replace(
        CHANNEL, id="YY.1234..HNZ", place=CHANNEL.place.moved(0.05, 0), response=ACCELEROMETER
    )
    apart = replace(CHANNEL, id="XX.B..HHZ", place=CHANNEL.place.moved(0.5, 0))
    assert [c.station for c in with_shared_sites([strong, CHANNEL, apart])] == [
        "XX.A",
        "XX.A",
        "XX.B",
    ]


def test_a_sine_wave_is_not_mistaken_for_clipping():
    assert len(screened(1e5 * np.sin(TIMES_S) + NOISE).counts) == len(TIMES_S)


def test_a_baseline_step_in_an_accelerogram_is_taken_out():
    shaking = np.gradient(np.gradient(WAVES - 20 * NOISE))
    corrected = with_level_baseline(record(shaking + 10 * (TIMES_S > 10), ACCELEROMETER), 10)
    assert abs(corrected.counts.sum()) < 1e-3 * (10 * (TIMES_S > 10)).sum()


def test_the_first_onset_is_picked_and_noise_is_not():
    counts = NOISE * np.select([TIMES_S > 7, TIMES_S > 5], [200, 12], 1)
    assert p_onset_s(record(counts), 3, 9) == pytest.approx(5, abs=0.11)
    assert p_onset_s(record(NOISE), 3, 9) is None


def test_rotation_follows_the_metadata_and_keeps_a_lone_horizontal():
    ground_neu = np.array([1.0, 2.0, 3.0])
    angles = {"Z": (0, 90), "1": (37, 0), "2": (307, 0)}
    channels = [
        replace(CHANNEL, id=f"XX.A..HH{letter}", azimuth_deg=azimuth, dip_deg=dip)
        for letter, (azimuth, dip) in angles.items()
    ]
    traces = [as_recorded(c, np.array([c.direction_neu @ ground_neu]), 0) for c in channels]
    turned = {trace.component: trace.displacement_m[0] for trace in rotated(traces, 90)}
    assert turned == pytest.approx({"Z": 3, "R": 2, "T": -1})
    assert [trace.component for trace in rotated(traces[:2], 90)] == ["Z", "1"]
    with pytest.raises(UnusableError, match="parallel"):
        rotated([traces[1], traces[1]], 90)


def station(*codes):
    angles = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}
    channels = [
        replace(
            CHANNEL, id=f"XX.A.{code}", azimuth_deg=angles[code[-1]][0], dip_deg=angles[code[-1]][1]
        )
        for code in codes
    ]
    return [Record(channel, 0, 0.05, WAVES) for channel in channels]


@pytest.mark.parametrize(
    ("codes", "sizes", "used"),
    [
        ("00.HHZ 10.HHN 10.HHE", [3], "00.HHZ 10.HHN 10.HHE"),
        (".EHZ .HHN .HHE", [1, 2], ".HHN .HHE .EHZ"),
        ("00.HHZ 00.HHN 00.HHE 10.HHZ", [3, 1], "00.HHZ 00.HHN 00.HHE"),
    ],
)
def test_a_channel_is_used_if_no_used_one_covers_its_direction(codes, sizes, used):
    def prepare(members):
        return [as_recorded(each.channel, WAVES, 0) for each in members], []

    records = station(*codes.split())
    traces, exclusions = best_sensor(records, prepare)
    assert list(map(len, by_sensor(records))) == sizes
    assert [trace.channels[0].removeprefix("XX.A.") for trace in traces] == used.split()
    assert [each.reason for each in exclusions] == [Reason.NOT_NEEDED] * (len(records) - 3)


def test_a_sharp_s_wave_on_a_slow_channel_is_no_spike_but_a_bad_sample_is():
    channel = three_components("XX.A..LH", Place(0, 0), 1, BROADBAND)[0]
    times_s, noise = np.arange(400.0), np.random.default_rng(0).normal(0, 20, 400)
    # An impulse behind an anti-alias filter that closes between 0.3 and 0.5 Hz.
    wave = 1e4 * np.sinc(0.8 * (times_s - 200.2)) * np.exp(-(((times_s - 200.2) / 3) ** 2))
    assert not inspect(Record(channel, 0, 1, noise + wave), 0.01).faults_between(0, 999)
    (spike,) = inspect(Record(channel, 0, 1, noise + 1e4 * (times_s == 200)), 0.01).faults_between(
        0, 999
    )
    assert spike.reason is Reason.SPIKE
