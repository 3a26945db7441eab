"""Faults put into a simulated and a real earthquake, and those that real records came with."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from service.config.loading import load_settings
from service.config.schema import Settings
from service.ingest.waveforms.segments import by_channel
from service.pipeline.execution.tasks import Outcome
from service.pipeline.offline import BundleResult, solve_bundle
from service.replay.scenario import SOURCES
from solvers.appraisal.summary import dispute
from solvers.records.channel import Reason
from solvers.source.faults import FaultPlane
from tests.support.shared_data import angle_deg, bundle, published_tensor

ILLINOIS = "illinois-2008-04-18"


@cache
def solved(name, method=None):
    return solve_bundle(bundle(name), load_settings(None), method).preferred


def reasons(solution, station=""):
    return {e.reason for e in solution.exclusions if station in e.channel} - {Reason.NOT_NEEDED}


def turned(north, east, degrees):
    length, angle = min(len(north.counts), len(east.counts)), np.radians(degrees)
    shift = round((east.start - north.start) / north.interval_s)
    n, e = north.counts[:length], np.roll(east.counts[:length], shift)
    counts = n * np.cos(angle) + e * np.sin(angle), e * np.cos(angle) - n * np.sin(angle)
    return replace(north, counts=counts[0]), replace(east, start=north.start, counts=counts[1])


def tilted(segment, sound):
    """A step in acceleration, as the station's own seismometer would record it."""
    epochs = {epoch.id: epoch for epoch in sound.inventory.at(segment.start)}
    hz = np.fft.rfftfreq(4 * len(segment.counts), segment.interval_s).clip(1e-7)
    response = epochs[segment.channel].channel.response.counts_per_metre(hz)
    delay_s = sound.trigger.time + 70 - segment.start
    pulse = np.fft.irfft(
        response / (2j * np.pi * hz) ** 3 * np.exp(-2j * np.pi * hz * delay_s) * (hz < 1)
    )
    return replace(
        segment, counts=segment.counts + 4e-6 * pulse[: len(segment.counts)] / segment.interval_s
    )


FAULTS = {
    Reason.REVERSED: lambda sound, z, n, e: (replace(z, counts=-z.counts), n, e),
    Reason.MISORIENTED: lambda sound, z, n, e: (z, *turned(n, e, 70)),
    Reason.TIMING: lambda sound, z, n, e: [
        replace(each, start=each.start + 32) for each in (z, n, e)
    ],
    Reason.PULSE: lambda sound, z, n, e: (tilted(z, sound), n, e),
    Reason.WRONG_GAIN: lambda sound, z, n, e: [
        replace(each, counts=each.counts / 8) for each in (z, n, e)
    ],
}


@pytest.fixture(
    scope="module", params=["simulated", pytest.param("real", marks=pytest.mark.shared)]
)
def case(request, scenario):
    """A sound bundle, its mechanism, and for each fault a station that is used without complaint."""
    if request.param == "real":
        sound, truth = bundle(ILLINOIS), published_tensor(ILLINOIS)
        stations = dict.fromkeys(FAULTS, "NM.SLM")
    else:
        # Elsewhere a node, or a shift by half a period, blurs a fault's signature into a mere misfit.
        sound, truth = scenario["regional"], SOURCES["regional"].tensor
        stations = dict.fromkeys(FAULTS, "XX.RG03") | {Reason.REVERSED: "XX.RG04"}
    solution = solve_bundle(sound, Settings(), "regional").preferred
    assert not any(reasons(solution, station) for station in stations.values())
    return sound, truth, stations


@pytest.mark.parametrize("reason", FAULTS)
def test_a_fault_is_named_and_the_solution_stands(case, reason):
    sound, truth, stations = case
    station = stations[reason]
    channels = by_channel(sound.segments)
    own = [channels.pop(f"{station}..BH{letter}")[0] for letter in "ZNE"]
    segments = [
        *FAULTS[reason](sound, *own),
        *(each for rest in channels.values() for each in rest),
    ]
    solution = solve_bundle(replace(sound, segments=segments), Settings(), "regional").preferred
    assert reason in reasons(solution, station)
    assert angle_deg(solution.tensor, truth) < 15


@pytest.mark.shared
def test_a_clipped_seismometer_gives_way_to_the_accelerometer_beside_it():
    solution = solved("california-2019-10-15", "near-source")
    used = {channel for fit in solution.fits for channel in fit.channels if "BRIB" in channel}
    assert reasons(solution, "BRIB") == {Reason.CLIPPED}
    assert {channel[-3:] for channel in used} == {"HNZ", "HNN", "HNE"}


@pytest.mark.shared
def test_fir_stages_listed_backward_do_not_change_amplitudes():
    fits = solved("california-2019-07-16", "regional").fits
    faulty = ("BUCR", "OAKV", "QRDG", "RUSS", "WELL")
    ratios = [
        np.median(
            [
                f.amplitude_ratio
                for f in fits
                if f.correlation > 0.7 and (f.station[3:] in faulty) == is_faulty
            ]
        )
        for is_faulty in (True, False)
    ]
    assert ratios[0] / ratios[1] == pytest.approx(1, abs=0.4)  # with those stages it is over 2


@pytest.mark.shared
def test_the_waves_of_other_earthquakes_are_named():
    drowned, followed = (
        solved("alaska-2012-04-11", "regional"),
        solved("california-2019-07-06-aftershock", "near-source"),
    )
    for solution in (drowned, followed):
        assert any("another earthquake" in note for note in solution.notes)
    assert not drowned.grade.is_publishable
    assert drowned.tensor.mw == pytest.approx(3.9, abs=0.3)


@pytest.mark.shared
def test_a_great_earthquake_is_solved_from_the_stations_that_did_not_clip():
    solution = solved("mexico-2021-09-08", "regional")
    assert Reason.CLIPPED in reasons(solution)
    assert angle_deg(solution.tensor, published_tensor("mexico-2021-09-08")) < 15


@pytest.mark.shared
def test_the_blast_is_called_explosive_and_earthquakes_are_not():
    blast = solved("kyrgyzstan-2009-12-22-blast")
    assert (blast.details["source_type"], blast.constraint) == ("explosive", "general")
    assert blast.details["isotropic_p_value"] < 0.001 < blast.tensor.decomposition().iso
    for name in (ILLINOIS, "california-2019-07-16", "mexico-2021-09-08", "spain-2018-08-21"):
        assert solved(name, "regional").details["source_type"] == "deviatoric"


@pytest.mark.shared
def test_a_method_that_disagrees_lowers_the_grade_and_the_result_says_so():
    best = solved(ILLINOIS, "regional")
    wider = replace(best.uncertainty, kagan_90_deg=14.9, mw_sigma=0.1)
    rival = replace(
        best,
        method="cmt",
        uncertainty=wider,
        tensor=FaultPlane(0, 45, 90).tensor(best.tensor.moment_nm),
    )
    preferred = BundleResult(
        bundle(ILLINOIS).trigger, Settings(), [], [Outcome(best, 0), Outcome(rival, 0)]
    ).preferred
    assert (best.grade, preferred.grade) == ("A", "C")
    assert preferred.shortfalls[0].startswith("cmt disagrees")
    assert dispute(best.summary, [replace(rival, tensor=best.tensor).summary]) is None
