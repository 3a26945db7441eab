"""Amplitude spectra, second moments and the focusing correction, on real and synthetic events.

python -m benchmarks.surface_spectra [spectra] [ruptures] [focusing] [phases]
"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.tables import print_head, print_row
from solvers.appraisal.solution import Solution
from solvers.inversion.surface_waves.measurement import measure
from solvers.inversion.surface_waves.settings import MeasurementSettings
from solvers.methods.cmt import CMT
from solvers.methods.second_moments import SECOND_MOMENTS
from solvers.methods.spectra import SPECTRA
from solvers.records.filters import Band
from solvers.source.time_functions import typical_duration_s
from tests.support import surface_wave_cases as cases
from tests.support.shared_data import angle_deg, published_tensor, reference

GLOBAL = (
    *("loyalty-2017-11-19", "illapel-2015-09-16", "illapel-2015-09-16-b"),
    *("molucca-2019-01-06", "virginia-2011-08-23-tele", "sumatra-2004-12-26"),
)
REGIONAL = ("iran-2017-12-01", "newzealand-2026-07-16", "mexico-2016-07-19", "alaska-2009-04-07")
SEEDS = range(3)


def spectra():
    heads = "Kagan angle (bound), °", "Mw error (sigma)", "Depth (published), km"
    print_head("Event", "Stations", "Grade", *heads)
    for name in GLOBAL + REGIONAL:
        problem = cases.at_distances(
            cases.real_problem(name), *SPECTRA.rules[name in REGIONAL].distance_km
        )
        found = SPECTRA.solve(problem, SPECTRA.settings_type())
        if not isinstance(found, Solution):
            print_row(name, "", "declined", "", "", "")
            continue
        published, bound = published_tensor(name), found.uncertainty
        print_row(
            name,
            len(found.stations),
            found.grade,
            f"{angle_deg(found.tensor, published):.0f} ({bound.kagan_90_deg:.0f})",
            f"{found.tensor.mw - published.mw:+.2f} ({bound.mw_sigma:.2f})",
            f"{found.centroid.depth_km:.0f} ({reference(name)['depth_km']:.0f})",
        )


def _range(values, true):
    """Of the networks that resolve the value, and how many of them do not."""
    resolved = [each for each in values if each is not None]
    ends = dict.fromkeys(f"{end(resolved):.0f}" for end in (min, max) if resolved)
    missing = len(values) - len(resolved)
    words = " to ".join(ends), f"unresolved in {missing}" * bool(missing)
    return ", ".join(filter(None, words)) + ("" if true is None else f" ({true:.0f})")


def _synthetic_ruptures():
    heads = "Duration, s", "Major length, km", "Minor length, km", "Major axis, °", "Direction, °"
    keys = "duration_s", "major_km", "minor_km", "major_angle_deg", "direction_deg"
    print_head("Rupture", "Mw", *heads, "Fault plane named")
    for name, (plane, mw, *_, start) in cases.RUPTURES.items():
        problems, (true, *_) = zip(*(cases.finite_rupture(name, s) for s in SEEDS), strict=True)
        found = [SECOND_MOMENTS.solve(p, SECOND_MOMENTS.settings_type()).details for p in problems]
        truths = {key: getattr(true, key) for key in keys}
        if not start:  # a bilateral rupture has no direction
            truths["direction_deg"] = None
        ranges = (_range([each[key] for each in found], truths[key]) for key in keys)
        named = Counter(each["fault_plane"] or "none" for each in found)
        planes = ", ".join(f"{each} in {count}" for each, count in named.items())
        true_plane = f"{plane.strike_deg:.0f}/{plane.dip_deg:.0f}/{plane.rake_deg:.0f}"
        print_row(name, mw, *ranges, f"{planes} ({true_plane})")


def _real_ruptures():
    def cell(details, stem, unit, form):
        if (value := details[f"{stem}_{unit}"]) is None:
            return "unresolved"
        low, high = map(float, details[f"{stem}_90_{unit}"].split(" to "))
        return f"{value:{form}} ({low:{form}} to {high:{form}})"

    heads = "Duration, s", "Major length, km", "Speed, km/s", "Azimuth, °", "Fault plane named"
    print_head("Event", *heads)
    for name in "illapel-2015-09-16", "illapel-2015-09-16-b", "sumatra-2004-12-26":
        if not isinstance(found := cases.solve_real_rupture(name), Solution):
            print_row(name, "declined", "", "", "", "")
            continue
        azimuth_deg = found.details["rupture_azimuth_deg"]
        print_row(
            name,
            cell(found.details, "duration", "s", ".0f"),
            cell(found.details, "major", "km", ".0f"),
            cell(found.details, "speed", "km_s", ".1f"),
            "unresolved" if azimuth_deg is None else f"{azimuth_deg:.0f}",
            found.details["fault_plane"] or "none",
        )


def ruptures():
    _synthetic_ruptures()
    _real_ruptures()


def focusing():
    """Bukchin's relative misfit, the RMS of ln(synthetic / observed), for Rayleigh waves off their
    nodes at 50 to 133 s. Periods stay above the duration, and each gets its own moment."""
    print_head("Event", "Paths kept", "Misfit without the maps", "With them")
    totals = []
    for name in GLOBAL[:5]:
        problem = cases.at_distances(cases.real_problem(name), 1500, 17000)
        problem = replace(
            problem, velocity_models=replace(problem.velocity_models, phase_maps=cases.real_maps())
        )
        band = Band(
            max(1 / 133, problem.usable_band_hz[0]),
            1 / max(50, 1.5 * typical_duration_s(problem.event.magnitude)),
        )
        depths_km, logs = np.array([reference(name)["depth_km"]]), []
        for is_corrected in False, True:
            measured = measure(
                problem, band, depths_km[0], MeasurementSettings(focusing=is_corrected)
            )
            synthetic = abs(measured.kernels(depths_km)[0] @ published_tensor(name).ned)
            strength = synthetic / measured.typical
            is_used = (measured.shares > 0) & (strength > 0.4 * np.median(strength, axis=0))
            rows = np.where(is_used, np.log(synthetic / abs(measured.spectra)), np.nan)
            logs.append(
                {
                    a.station.name: row
                    for a, row in zip(measured.arrivals, rows, strict=True)
                    if a.wave == "rayleigh"
                }
            )
        pair = np.array(
            [[each[station] for station in logs[0] if station in logs[1]] for each in logs]
        )
        pair = np.where(np.isfinite(pair).all(axis=0), pair, np.nan)
        totals.append(pair - np.nanmedian(pair, axis=1, keepdims=True))
        before, after = np.sqrt(np.nanmean(totals[-1] ** 2, axis=(1, 2)))
        print_row(name, f"{pair.shape[1]} of {len(logs[0])}", f"{before:.3f}", f"{after:.3f}")
    before, after = np.sqrt(np.nanmean(np.concatenate(totals, axis=1) ** 2, axis=(1, 2)))
    print_row("all", "", f"{before:.3f}", f"{after:.3f}")


def phases():
    """The fit of `cmt` without and with the maps, for the events that it gives surface waves."""
    print_head("Event", "Fit without the maps, %", "With them", "Kagan angle without, °", "With")
    for name in "loyalty-2017-11-19", "molucca-2019-01-06", "virginia-2011-08-23-tele":
        plain = cases.at_distances(cases.real_problem(name), *CMT.rules[-1].distance_km)
        mapped = replace(
            plain, velocity_models=replace(plain.velocity_models, phase_maps=cases.real_maps())
        )
        found = [CMT.solve(problem, CMT.settings_type()) for problem in (plain, mapped)]
        fits = [f"{each.variance_reduction_percent:.1f}" for each in found]
        angles = [f"{angle_deg(each.tensor, published_tensor(name)):.0f}" for each in found]
        print_row(name, *fits, *angles)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (spectra, ruptures, focusing, phases)}
    for argument in sys.argv[1:] or parts:
        parts[argument]()
