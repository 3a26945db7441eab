"""Do the stated bounds hold? Solves seeded synthetic events and counts.

python -m benchmarks.calibration [EVENTS_PER_REGIME [REGIME...]]
"""

import sys
from dataclasses import dataclass

import numpy as np

from benchmarks.synthetic_events import REGIMES, make_event
from service.config.loading import load_settings
from service.pipeline.offline import solve_bundle
from solvers.source.faults import kagan_angle_deg

WRONG_DEG = 35


@dataclass(frozen=True)
class Trial:
    regime: str
    is_well_recorded: bool
    method: str = ""
    grade: str = ""
    kagan_deg: float = np.nan
    kagan_90_deg: float = np.nan
    mw_error: float = np.nan
    mw_sigma: float = np.nan
    is_depth_inside: bool | None = None
    is_flagged: bool = False
    fit_percent: float = np.nan

    @property
    def is_published(self):
        return self.grade in ("A", "B")


def run_trial(regime, seed):
    event = make_event(regime, seed)
    found = solve_bundle(event.bundle, load_settings(None)).preferred
    if found is None:
        return Trial(regime, event.is_well_recorded)
    bounds, depths_km = found.uncertainty, found.uncertainty.depth_90_km
    return Trial(
        regime,
        event.is_well_recorded,
        found.method,
        found.verdict.grade.value,
        float(kagan_angle_deg(found.tensor.ned, event.truth.ned)),
        bounds.kagan_90_deg,
        found.tensor.mw - event.truth.mw,
        bounds.mw_sigma,
        depths_km and depths_km[0] <= event.depth_km <= depths_km[1],
        found.constraint == "general",
        found.variance_reduction_percent,
    )


def _share(flags):
    return f"{sum(flags)}/{len(flags)} ({100 * np.mean(flags):.1f} %)" if flags else "-"


def summary_row(name, trials):
    solved = [trial for trial in trials if trial.grade]
    cells = (
        f"{len(solved)}/{len(trials)}",
        _share([t.kagan_deg <= t.kagan_90_deg for t in solved]),
        _share([t.kagan_deg > WRONG_DEG for t in solved if t.is_published]),
        _share([t.is_published for t in trials if t.is_well_recorded]),
        _share([abs(t.mw_error) <= t.mw_sigma for t in solved]),
        _share([t.is_depth_inside for t in solved if t.is_depth_inside is not None]),
        str(sum(t.is_flagged for t in solved)),
        f"{np.median([t.fit_percent for t in solved]):.0f} %",
    )
    return f"| {name} | {' | '.join(cells)} |"


def main(count, regimes):
    print(
        "| Regime | Solved | Inside the 90 % bound | Published and over 35° off "
        "| Well recorded and published | Mw within one sigma "
        "| Depth inside | Flagged isotropic | Median fit |"
    )
    print("|---" * 9 + "|")
    everything = []
    for regime in regimes:
        trials = []
        for seed in range(count):
            trials.append(run_trial(regime, seed))
            print(seed, trials[-1], file=sys.stderr, flush=True)
        print(summary_row(regime, trials), flush=True)
        everything += trials
    print(summary_row("all", everything))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:] or list(REGIMES))
