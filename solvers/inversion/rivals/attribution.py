"""Whether the waves that a method has fitted are the event's own, or a listed neighbour's."""

import math
from dataclasses import replace

from solvers.appraisal.evidence import Evidence
from solvers.appraisal.grade import Grade
from solvers.appraisal.limitations import Kind, Limitation
from solvers.appraisal.summary import Overlap
from solvers.earth.geometry import path_between
from solvers.inversion.protocol import Event, Neighbour
from solvers.inversion.regional_waves.bands import WAVE_SPEED_KM_S, signal_window
from solvers.records.filters import Band
from solvers.source.time_functions import typical_duration_s

_MAGNITUDE_SIGMA = 0.25  # of a catalog's magnitude against Mw
_USUAL_STEP = 2 * _MAGNITUDE_SIGMA


def attributed(event: Event, evidence: Evidence) -> Evidence:
    """Return the evidence with a limitation or a note for each neighbour that bears on it."""
    found = {each.name: each for each in evidence.other_sources}
    limitations, notes = [], []
    for neighbour in event.neighbours:
        solved, words = found.get(neighbour.name), neighbour.in_words
        overlap = solved.overlap if solved else None
        if overlap is Overlap.DOMINANT:
            reason = f"{words} explains the records without this event"
            limitations.append(of_others_waves(Kind.OTHERS_WAVES, event, evidence, reason))
        elif _has_better_claim(neighbour, event, evidence):
            reason = (
                f"in time, place and size, the source is more like {words} than like this event"
            )
            limitations.append(of_others_waves(Kind.OTHERS_WAVES, event, evidence, reason))
        elif evidence.fits and evidence.windows is None and _overlaps(neighbour, evidence):
            reason = f"the waves of {words} overlap, and {evidence.method} cannot tell them apart"
            limitations.append(of_others_waves(Kind.OVERLAP, event, evidence, reason))
        elif solved and overlap is Overlap.TAKEN_OUT:
            notes.append(
                f"it was solved together with {words}, whose waves (Mw {solved.mw:.1f}) were taken out"
            )
    return replace(
        evidence, limitations=(*evidence.limitations, *limitations), notes=(*evidence.notes, *notes)
    )


def of_others_waves(kind: Kind, event: Event, evidence: Evidence, reason: str) -> Limitation:
    """Return a limitation that leaves Mw useful only if the catalog's magnitude bears it out."""
    is_usual = abs(evidence.tensor.mw - event.magnitude) <= _USUAL_STEP
    return Limitation(kind, Grade.C if is_usual else Grade.D, reason)


def _has_better_claim(neighbour: Neighbour, event: Event, evidence: Evidence) -> bool:
    """A source far too large is a larger neighbour's at any time: its coda, or another cycle."""
    centroid, mw = evidence.centroid, evidence.tensor.mw
    if neighbour.name and min(mw, neighbour.magnitude) > event.magnitude + _USUAL_STEP:
        return True
    half_s = typical_duration_s(mw) / 2
    sigma_s = 0.25 / evidence.band_hz[1] + half_s

    def surprise(origin: Event, time_s: float) -> float:
        travel_s = path_between(origin.place, centroid.place).distance_km / WAVE_SPEED_KM_S
        apart_s = math.hypot(travel_s, centroid.time_s - half_s - time_s)
        return (apart_s / sigma_s) ** 2 + ((mw - origin.magnitude) / _MAGNITUDE_SIGMA) ** 2

    return surprise(neighbour.event, neighbour.time_s) + 1 < surprise(event, 0.0)


def _overlaps(neighbour: Neighbour, evidence: Evidence) -> bool:
    """Whether its waves pass during most of the windows."""
    count = 0
    for fit in evidence.fits:
        away_km = (
            path_between(neighbour.place, fit.place).distance_km if fit.place else fit.distance_km
        )
        theirs = signal_window(neighbour.event, away_km, Band(*evidence.band_hz))
        start_s = fit.start_s - neighbour.time_s
        count += (
            theirs.start_s < start_s + fit.interval_s * len(fit.observed_m)
            and theirs.end_s > start_s
        )
    return 2 * count >= len(evidence.fits)


def foreshock_notes(evidence: Evidence, magnitude: float) -> list[str]:
    """Return a note if the source is later and larger than the catalog's event of this magnitude."""
    later_s, step = evidence.centroid.time_s, evidence.tensor.mw - magnitude
    if later_s <= typical_duration_s(magnitude) + 0.1 / evidence.band_hz[1] or step <= _USUAL_STEP:
        return []
    return [
        f"its source is later and larger than the catalog's event, by {later_s:.0f} s and {step:.1f} "
        "in magnitude; the catalog may list a foreshock, or only the start of the rupture"
    ]
