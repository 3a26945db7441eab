"""Records that fit no single band, and sources that are no ordinary earthquakes."""

from dataclasses import replace

import numpy as np
import pytest

from service.config.schema import Settings
from service.pipeline.offline import solve_bundle
from solvers.appraisal.appraise import appraise
from solvers.inversion.protocol import Choices, Event, Problem
from solvers.methods.regional import REGIONAL
from solvers.methods.regional.settings import RegionalSettings
from solvers.records.channel import Reason
from tests.solvers.methods.test_regional import CACHE, TRUTH
from tests.support.layered_records import regional_records, velocity_models
from tests.support.oracle_records import EPICENTRE
from tests.support.shared_data import angle_deg, bundle, published_tensor, reference


def solved(name, method=None, change=lambda segment, trigger: segment, **trigger):
    given = bundle(name)
    given = replace(
        given,
        trigger=given.trigger.model_copy(update=trigger),
        segments=[change(each, given.trigger) for each in given.segments],
    )
    band_hz = reference(name).get("usable_band_hz") or (0, np.inf)
    return solve_bundle(given, Settings(), method, band_hz).preferred


@pytest.fixture
def tilting(maker):
    """The horizontals of two stations swing at 45 s."""
    records = regional_records(maker)
    noisy = sorted({record.channel.station for record in records})[1:3]

    def disturbed(record):
        is_noisy = record.channel.station in noisy and record.channel.dip_deg == 0
        swing = 0.15 * np.abs(record.counts).max() * np.sin(2 * np.pi * record.times_s / 45)
        return replace(record, start_s=record.start_s - 3, counts=record.counts + is_noisy * swing)

    records, event = tuple(map(disturbed, records)), Event(EPICENTRE, 20, 4.7)
    return Problem(event, records, velocity_models(maker), cache=CACHE), noisy


def test_noisy_horizontals_count_in_a_higher_band_unless_one_band_is_asked_for(tilting):
    problem, noisy = tilting
    settings = RegionalSettings(spherical=False, tensor="full")
    solution = REGIONAL.solve(problem, settings)
    moved = [fit for fit in solution.fits if "too noisy at 0.02-0.05 Hz" in fit.reason]
    assert moved and {(fit.station in noisy, fit.component in "RT") for fit in moved} == {
        (True, True)
    }
    assert min(fit.correlation for fit in moved) > 0.85
    assert angle_deg(solution.tensor, TRUTH) < 6

    table = [{"from_magnitude": 0, "bands_hz": [(0.02, 0.05)]}]
    for single in (
        REGIONAL.solve(problem, RegionalSettings(spherical=False, bands=table)),
        REGIONAL.solve(replace(problem, choices=Choices((0.02, 0.05))), settings),
    ):
        assert {fit.band_hz for fit in single.fits} == {(0.02, 0.05)}
        assert Reason.NOISY in {each.reason for each in single.exclusions}


def late(segment, trigger):
    """As if the instrument had only been set off by the P wave."""
    shaking = np.abs(segment.counts - segment.counts[:50].mean())
    return segment.cut(
        segment.start + segment.interval_s * (shaking > 0.02 * shaking.max()).argmax(), segment.end
    )


def padded(segment, trigger):
    kept, counts = len(late(segment, trigger).counts), segment.counts + 0.05
    counts[:-kept] = counts[-200:] = 0
    return replace(segment, counts=counts)


def tilted(segment, trigger):
    peak = np.abs(segment.counts - segment.counts[:50].mean())
    step = 2e-3 * peak.max() * (np.arange(len(peak)) > peak.argmax()) * (segment.channel[-1] != "Z")
    return replace(segment, counts=segment.counts + step)


@pytest.mark.shared
@pytest.mark.parametrize("change", [late, padded, tilted])
def test_triggered_and_tilting_accelerograms_give_the_same_earthquake(change):
    whole, solution = solved("nevada-2020-05-15"), solved("nevada-2020-05-15", change=change)
    assert len(solution.stations) >= 6
    assert angle_deg(solution.tensor, whole.tensor) < 20
    assert solution.tensor.mw == pytest.approx(6.47, abs=0.15)


@pytest.mark.shared
def test_a_large_rupture_nearby_gets_its_own_duration_and_no_short_record_is_lost():
    assert solved("nevada-2020-05-15").source_function.duration_s > 10  # Global CMT is 10 s late
    japan = solved("japan-2018-01-24")
    assert Reason.GAP not in {each.reason for each in japan.exclusions}
    assert (
        angle_deg(japan.tensor, published_tensor("japan-2018-01-24"))
        < japan.uncertainty.kagan_90_deg
    )


@pytest.mark.shared
def test_the_range_of_source_types_is_reported_and_a_catalogs_word_is_no_proof():
    blast = solved("korea-2017-09-03-test")
    assert (blast.method, blast.details["source_type"], len(blast.stations)) == (
        "regional",
        "explosive",
        9,
    )
    assert (
        0 < blast.details["isotropic_share_90_low"] < 0.5 < blast.details["isotropic_share_90_high"]
    )
    assert blast.tensor.mw == pytest.approx(5.18, abs=0.25)
    for name in ("illinois-2008-04-18", "mexico-2018-03-30", "spain-2021-01-26"):
        quake = solved(name, "regional", event_type="explosion")
        assert (quake.details["source_type"], quake.constraint) == ("deviatoric", "zero trace")


@pytest.mark.shared
@pytest.mark.parametrize(
    "name", ["alaska-2012-04-11", "liechtenstein-2013-12-12", "andorra-2022-02-01"]
)
def test_s_spectra_give_the_mw_of_small_events(name):
    details = solved(name, "regional").details
    assert details["spectral_mw"] == pytest.approx(
        reference(name)["mw"], abs=details["spectral_mw_sigma"]
    )


@pytest.mark.shared
def test_our_own_first_motions_agree_with_a_known_mechanism():
    (note,) = (n for n in solved("liechtenstein-2013-12-12").notes if "first motions" in n)
    agreeing, _, total, *_ = note.split()
    assert int(agreeing) >= int(total) - 1 >= 7


@pytest.mark.shared
def test_two_estimates_of_mw_that_disagree_widen_the_error():
    solution = solved("italy-2023-09-07", "near-source")
    assert solution.tensor.mw == pytest.approx(3.44, abs=solution.uncertainty.mw_sigma)
    far_off = replace(solution.spectral_mw, mw=solution.tensor.mw + 0.8)
    disputed = appraise(replace(solution, spectral_mw=far_off))
    assert disputed.uncertainty.mw_sigma > 0.4 > solution.uncertainty.mw_sigma
