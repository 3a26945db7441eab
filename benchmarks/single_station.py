"""The single-station method on the paper's synthetic cases, and on real stations one at a time.

python -m benchmarks.single_station [paper] [real]

The result at each real station goes to standard error.
"""

import sys

import numpy as np

from benchmarks.tables import print_head, print_row, print_table
from solvers.appraisal.solution import Solution
from solvers.source.faults import kagan_angle_deg
from tests.support.shared_data import published_tensor
from tests.support.surface_wave_cases import (
    CAKIR_DISTANCES_KM,
    CAKIR_MECHANISMS,
    axis_errors_deg,
    each_station_alone,
    solve_cakir_case,
)

REAL = (
    "iran-2017-12-01",
    "newzealand-2026-07-16",
    "mexico-2016-07-19",
    "alaska-2009-04-07",
    "loyalty-2017-11-19",
)
DEPTH_KM = 20  # of the paper's cases
VARIANTS = {
    "as above": (0, 0),
    "origin time 2 s late": (-2, 0),
    "origin time 2 s early": (2, 0),
    "`anisotropy_percent = 1.5`": (0, 1.5),
}


def _paper_cases(late_s, anisotropy_percent):
    """By mechanism and distance: the worst error of the T, N and P axes, and the depth."""

    def case(name, distance_km):
        found = solve_cakir_case(name, distance_km, late_s, anisotropy_percent=anisotropy_percent)
        true = CAKIR_MECHANISMS[name][0].tensor()
        return axis_errors_deg(found.tensor, true).max(), found.centroid.depth_km

    return np.array([[case(name, km) for km in CAKIR_DISTANCES_KM] for name in CAKIR_MECHANISMS])


def paper():
    cases = {variant: _paper_cases(*changes) for variant, changes in VARIANTS.items()}
    distances = [f"{km} km" for km in CAKIR_DISTANCES_KM]
    by_mechanism = zip(CAKIR_MECHANISMS, cases.pop("as above"), strict=True)
    worst = (
        (
            variant,
            zip(own[..., 0].max(axis=0), abs(own[..., 1] - DEPTH_KM).max(axis=0), strict=True),
        )
        for variant, own in cases.items()
    )
    by_mechanism = ((name, abs(own - (0, DEPTH_KM))) for name, own in by_mechanism)
    for title, rows in ("Mechanism", by_mechanism), ("Worst of the three, with", worst):
        print_head(title, *distances)
        for name, errors in rows:
            print_row(name, *(f"{deg:.0f}°, {km:.0f} km" for deg, km in errors))


def _real_row(name):
    published, results, rows = published_tensor(name), each_station_alone(name), []
    for station, found in results.items():
        if isinstance(found, Solution):
            angle_deg = float(kagan_angle_deg(found.tensor.ned, published.ned))
            bound_deg, mw_error = found.uncertainty.kagan_90_deg, found.tensor.mw - published.mw
            rows.append((angle_deg, abs(mw_error), angle_deg <= bound_deg))
            outcome = (
                f"{found.fits[0].distance_km:5.0f} km, grade {found.grade}, "
                f"{angle_deg:3.0f} of {bound_deg:3.0f} deg, Mw {mw_error:+.2f}, "
                f"{found.centroid.depth_km:2.0f} km deep, "
                f"fit {found.variance_reduction_percent:.0f} %"
            )
        else:
            outcome = found.exclusions[0].detail if found.exclusions else found.reason
        print(f"{name} {station:9} {outcome}", file=sys.stderr)
    angles_deg, mw_errors, inside = np.array(rows).reshape(-1, 3).T
    medians = f"{np.median(angles_deg):.0f}", f"{np.median(mw_errors):.2f}"
    return name, f"{len(rows)} of {len(results)}", *medians, f"{inside.sum():.0f}"


def real():
    heads = "Stations solved", "Median Kagan angle, °", "Median Mw error", "Inside the bound"
    print_table(("Event", *heads), map(_real_row, REAL))


if __name__ == "__main__":
    parts = {"paper": paper, "real": real}
    for argument in sys.argv[1:] or parts:
        parts[argument]()
