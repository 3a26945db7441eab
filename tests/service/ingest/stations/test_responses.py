"""Responses held against themselves, against physics and against evalresp."""

import logging
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.inventory import response as seed

from service.errors import InputError
from service.files import decode, read_start
from service.ingest.stations.described import channels_of
from service.ingest.stations.inventory import epochs_of
from service.ingest.stations.metadata_files import is_metadata, read_metadata
from service.ingest.stations.responses import examine_response
from service.ingest.stations.stationxml import read_stationxml
from service.publish.formats.stationxml import channels_stationxml
from service.replay.simulation import BROADBAND, three_components
from solvers.earth.geometry import Place
from solvers.records.channel import UnusableError
from solvers.records.response import Table

PAIR = [-0.037 + 0.037j, -0.037 - 0.037j]
# Where we and evalresp part, and why we are content to.
ACCEPTED = {
    "IU_ANMO_BH.xml": "its normalisation is 10 % off; evalresp believes it, and we normalise",
    "RESP.OB.AAA._.BH_": "likewise, by 60 %",
    "zero_poles_and_zeros.sc3ml": "likewise, by a factor of 1e16, for roots that are not listed",
    "RESP.repeated_stage_0": "likewise, by a factor of 3e10",
    "RESP.repeated_differing_stage_0": "likewise",
    "RESP.HRV.IU.00.BHZ_cropped": "it lacks its digitiser, whose gain only the sensitivity holds",
    "RESP.regression_2": "it states no sample rate, so the comparison lies beyond its FIR filters",
    "issue3275.seed": "the comparison lies below its table, where we would not use it",
    "issue3275.xml": "likewise",
    "dataless.seed.BW_ZUGS": "a pole at 1 Hz has no conjugate, so it is no real sensor",
}


def instrument(stated=6e8, at_hz=1.0, poles=PAIR, zeros=(0j, 0j), sensor=1500, factor=1.0):
    stages = [
        seed.PolesZerosResponseStage(
            1, sensor, 1.0, "M/S", "V", "LAPLACE (RADIANS/SECOND)", 1.0, zeros, poles, factor
        ),
        seed.ResponseStage(2, 4e5, 1.0, "V", "COUNTS"),
    ]
    overall = stated and seed.InstrumentSensitivity(stated, at_hz, "M/S", "COUNTS")
    return seed.Response(instrument_sensitivity=overall, response_stages=stages)


def at_1_hz(response, rate_hz=20):
    found, doubts = examine_response(response, rate_hz)
    return (found.counts_per_metre(np.array([1.0]))[0] / (2j * np.pi)).real, doubts


def test_a_sensitivity_is_held_against_the_stages():
    assert at_1_hz(instrument(6.1e8)) == (pytest.approx(6.1e8, 1e-3), ())
    size, (doubt,) = at_1_hz(instrument(5.2e8))
    assert (size, doubt) == (
        pytest.approx(6e8, 1e-3),
        "its sensitivity is 5.2e+08, but its stages give 6e+08",
    )
    for stated in 1.5e8, 6e11:
        with pytest.raises(UnusableError, match=r"but its stages give 6e\+08"):
            at_1_hz(instrument(stated))


def test_gains_at_other_frequencies_are_no_contradiction():
    at_corner_hz = abs(PAIR[0]) / (2 * np.pi)
    assert at_1_hz(instrument(6e8 / 2**0.5, at_corner_hz)) == (pytest.approx(6e8, 1e-3), ())


def test_a_sensitivity_beyond_the_passband_yields_to_the_stages():
    size, (doubt,) = at_1_hz(instrument(1e8), rate_hz=1)
    assert (size, "beyond its passband" in doubt) == (pytest.approx(6e8, 1e-3), True)


def test_incomplete_stages_contradict_nothing_but_are_not_enough_alone():
    response = instrument()
    del response.response_stages[1]
    assert at_1_hz(response)[0] == pytest.approx(6e8, 1e-3)
    response.instrument_sensitivity = None
    with pytest.raises(UnusableError, match="ends in volts"):
        at_1_hz(response)


@pytest.mark.parametrize(
    "changes",
    [
        {"stated": -6e8},
        {"sensor": -1500},
        {"factor": -1},
        {"stated": -6e8, "sensor": -1500},
        {"stated": -6e8, "factor": -1},
    ],
)
def test_a_reversal_counts_once_wherever_it_is_stated(changes):
    assert at_1_hz(instrument(**changes))[0] == pytest.approx(-6e8, 1e-3)


@pytest.mark.parametrize(
    ("poles", "words"),
    [([-p.conjugate() for p in PAIR], "unstable"), ([PAIR[0], PAIR[0]], "has no conjugate")],
)
def test_impossible_poles_cost_the_channel_only_where_they_matter(poles, words):
    with pytest.raises(UnusableError, match=words):
        at_1_hz(instrument(poles=poles))
    far = [9000 * pole for pole in poles]
    assert words in at_1_hz(instrument(poles=[*PAIR, *far], factor=abs(far[0]) ** 2))[1][0]


def test_a_tabulated_response_is_usable_within_its_table_and_reads_back():
    hz = np.geomspace(0.01, 5, 60)
    values = BROADBAND.shape(hz)
    table = Table(*(tuple(x.tolist()) for x in (hz, abs(values), np.angle(values, deg=True))))
    listed = replace(BROADBAND, zeros=(), poles=(), tables=(table,))
    between = np.array([0.0123, 0.3])
    assert listed.counts_per_metre(between) == pytest.approx(
        BROADBAND.counts_per_metre(between), 0.01
    )
    assert listed.lowest_usable_hz(0.01) == pytest.approx(0.01)
    channels = three_components("XX.AAA..HH", Place(38, 22), 20, listed)
    written = read_stationxml(channels_stationxml(channels, 0, "test"), "test")
    assert {epoch.channel for epoch in epochs_of(written)} == set(channels)


def sample_channels():
    for path in sorted(Path(obspy.__file__).parent.glob("**/tests/data/**/*")):
        is_small = path.is_file() and path.stat().st_size < 6e5
        if is_small and is_metadata(decode(read_start(path), "", "replace")):
            try:
                found = list(channels_of(read_metadata(path, keep_fir=True)))
            except InputError:
                continue
            yield from ((path.name, channel) for _, _, channel in found[:12] if channel.response)


def test_what_evalresp_evaluates_we_do_too_over_obspys_samples(caplog):
    caplog.set_level(logging.ERROR)
    compared, differing = 0, set()
    for name, channel in sample_channels():
        rate_hz = float(channel.sample_rate or "inf")
        hz = np.array([0.02, 0.1]) * min(1, rate_hz / 2)
        try:
            with warnings.catch_warnings(action="ignore"):
                expected = channel.response.get_evalresp_response_for_frequencies(
                    hz, "DISP", hide_sensitivity_mismatch_warning=True
                )
        except Exception:
            continue
        try:
            ratios = examine_response(channel.response, rate_hz)[0].counts_per_metre(hz) / expected
            compared += 1
            if np.abs(np.abs(ratios) - 1).max() > 0.06 or ratios[0].real < 0:
                differing.add(name)
        except UnusableError as error:
            differing |= set() if "not a unit of ground motion" in str(error) else {name}
    assert compared > 150
    assert differing == set(ACCEPTED)
