"""What `quaketensor calibrate` gains for a simulated network over a basin.

python -m benchmarks.learning [--events N] [--jobs N]

It calibrates with 20 events, and solves new ones without and with the result.
"""

import argparse
import os
import tempfile
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from scipy import optimize, special

from benchmarks.tables import print_head, print_row
from service.config.loading import load_settings
from service.config.schema import Settings
from service.ingest.earth.models import read_model
from service.pipeline.calibrating import calibrate
from service.pipeline.offline import solve_bundle
from service.publish.calibration import SETTINGS_FILE
from solvers.calibration.clusters import mean_misfit
from tests.support.basin import BASIN, CHANNELS, GAINS, basin_event, s_time_s
from tests.support.shared_data import angle_deg

BUILT_IN = Settings(earth={"use_crust1": False})
MWS = (2.3, 3.7)


def calibrated(bundles, folder):
    calibration = calibrate([(each.folder.name, each) for each in bundles], BUILT_IN, 400)
    for name, text in calibration.files().items():
        (folder / name).write_text(text)
    print(*calibration.recommendations(), *calibration.unused.items(), sep="\n", flush=True)
    settings = load_settings(folder / SETTINGS_FILE)
    return calibration, settings.model_copy(update={"earth": BUILT_IN.earth})


def outcome(settings, seed_and_mw):
    """Whether it is published, whether it is then wrong, and its error of Mw."""
    event = basin_event(*seed_and_mw)
    best = solve_bundle(event.bundle, settings).preferred
    if best is None or not best.grade.is_publishable:
        return 0, 0, np.nan
    error = best.tensor.mw - event.truth.mw
    return 1, angle_deg(best.tensor, event.truth) > 35 or abs(error) > 0.3, error


def half_published_mw(mws, published):
    """Of a logistic curve."""

    def cost(values):
        odds = (mws - values[0]) / np.exp(values[1])
        return -special.log_expit(np.where(published, odds, -odds)).sum()

    return optimize.minimize(cost, [mws.mean(), np.log(0.2)], method="Nelder-Mead").x[0]


def _percent(share):
    return f"{100 * share:.0f} %"


def _largest_gain_error(settings):
    found = {term.channel: np.median(term.factors) for term in settings.station_gains}
    return max(abs(found.get(c.id, 1) / GAINS.get(c.station, 1) - 1) for c in CHANNELS)


def _of_new_events(pool, settings, events):
    mws = np.linspace(*MWS, events)
    rows = pool.map(partial(outcome, settings), enumerate(mws, start=1000), chunksize=1)
    published, wrong, errors = np.array(rows, float).T
    return {
        "New events published": f"{published.sum():.0f} of {events}",
        "Of those, wrong": f"{wrong.sum():.0f}",
        "Their RMS error of Mw": f"{np.sqrt(np.nanmean(errors**2)):.2f}",
        "Mw at which half are published": f"{half_published_mw(mws, published):.2f}",
    }


def main(events, jobs):
    known = [basin_event(seed, mw).bundle for seed, mw in enumerate(np.linspace(3.5, 4.6, 20))]
    with tempfile.TemporaryDirectory() as scratch, Pool(jobs) as pool:
        calibration, settings = calibrated(known, Path(scratch))
        cluster = calibration.clusters[0]
        models = cluster.trained.start, read_model(settings.models[0].file), BASIN
        before, after = (_of_new_events(pool, own, events) for own in (BUILT_IN, settings))
    print_head("Quantity", "Built-in crusts", "Calibrated", "Truth")
    for km in (3.5, 10, 30):
        print_row(f"S time down to {km:g} km, s", *(f"{s_time_s(m, km):.2f}" for m in models))
    errors = map(_largest_gain_error, (BUILT_IN, settings))
    print_row("Largest error of a gain", *map(_percent, errors), "")
    misfits = [each.before for each in cluster.left_out], cluster.after
    print_row("Fit of the events left out", *(_percent(1 - mean_misfit(m)) for m in misfits), "")
    for name in before:
        print_row(name, before[name], after[name], "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=60)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    main(**vars(parser.parse_args()))
