import json
import logging
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from service.config.loading import load_settings, settings_from
from service.errors import InputError
from service.ingest.bundles import read_bundle
from service.ingest.catalogs.triggers import event_id_of
from service.ingest.earth.models import read_model
from service.ingest.earth.nd_format import format_nd
from service.ingest.waveforms.segments import Request
from service.pipeline.execution.kept_records import KeptRecords
from service.pipeline.execution.tasks import problem_of, run_task
from service.pipeline.offline import solve_bundle, task_of
from service.pipeline.planning.plan import Decision
from service.store.database import Database
from solvers.calibration.clusters import Cluster, LeftOut
from solvers.earth.builtin import BUILTIN_MODELS
from solvers.records.filters import Band
from solvers.records.terms import Curve
from tests.support.basin import BASIN, CHANNELS, GAINS, SLOW_CHANNELS, basin_event, s_time_s
from tests.support.helpers import quaketensor
from tests.support.office import Office
from tests.support.rig import toml
from tests.support.shared_data import SHARED, angle_deg, published_tensor

LOUD = CHANNELS[3]
slow_event = partial(basin_event, channels=SLOW_CHANNELS)


@pytest.mark.lengthy
def test_a_basin_and_wrong_gains_are_recovered_and_fit_a_new_event_better(tmp_path):
    folders = [slow_event(seed, 4.3).write(tmp_path / f"<b>{seed}") for seed in range(4)]
    (tmp_path / "empty").mkdir()
    twin, out = slow_event(0, 4.3).write(tmp_path / "twin"), tmp_path / "out"
    done = quaketensor("calibrate", *folders, twin, tmp_path / "empty", "--out", out)
    assert done.returncode == 0, done.stderr
    assert "twin was not used: it has the origin time of <b>0" in done.stdout
    assert "empty was not used" in done.stdout and "station terms are recommended" in done.stdout

    settings = load_settings(out / "calibration.toml")
    assert settings.models[0].good_to_hz >= 0.25
    fitted = read_model(settings.models[0].file)
    assert s_time_s(fitted, 10) == pytest.approx(s_time_s(BASIN, 10), rel=0.06)
    found = {term.channel: np.median(term.factors) for term in settings.station_gains}
    errors = [found.get(c.id, 1) / GAINS.get(c.station, 1) for c in SLOW_CHANNELS]
    assert np.quantile(np.abs(np.log(errors)), 0.85) < 0.2
    report = (out / "report.html").read_text()
    assert all(
        f"<h2>{title}" in report for title in ("Model", "Dispersion", "Station gains", "Fit of")
    )
    assert "<b>" not in report

    new = slow_event(9, 3.7).write(tmp_path / "new")
    fits = []
    for options in (), ("--config", out / "calibration.toml"):
        quaketensor("solve", new, "--out", tmp_path / "solved", "--method", "regional", *options)
        fits.append(json.loads((tmp_path / "solved" / "result.json").read_text()))
    assert fits[1]["models"] == ["cluster-1.nd"]
    assert 100 - fits[1]["variance_reduction"] < 0.6 * (100 - fits[0]["variance_reduction"])


def test_two_published_events_are_too_few_for_any_advice(tmp_path):
    tree = {"data_dir": "data", "models": [{"builtin": "continental"}]}
    (config := tmp_path / "own.toml").write_text(
        "".join(f"{k} = {toml(v)}\n" for k, v in tree.items())
    )
    settings, out = load_settings(config), tmp_path / "out"
    assert "is empty" in quaketensor("calibrate", "--out", out, "-c", config).stderr
    (database := Database(settings)).prepare()
    office = Office(tmp_path, database)
    for seed in range(2):
        bundle = basin_event(seed, 5.5, BUILTIN_MODELS["continental"].down_to(300), {}).bundle
        task, office.now = task_of(bundle, settings, "regional"), bundle.trigger.time + 999
        office.intake.receive("test", [bundle.trigger])
        office.plan(Decision("regional", "", (Request(LOUD.id, 0, bundle.trigger.time),)))
        office.finish(run_task(task).result)
        event_id = event_id_of(bundle.trigger)
        KeptRecords(settings.records_dir).keep(event_id, seed + 1, task, False)
    database.close()
    out.mkdir()
    (out / "cluster-1.nd").write_text("of an earlier run")

    done = quaketensor("calibrate", "--out", out, "-c", config)
    assert done.returncode == 3, done.stdout + done.stderr
    assert (
        "Cluster 1, 2 events: not fitted" in done.stdout and "Nothing is recommended" in done.stdout
    )
    assert {path.name for path in out.iterdir()} == {"calibration.toml", "report.html"}
    assert not load_settings(out / "calibration.toml").models


@pytest.mark.parametrize(
    ("before", "after", "is_recommended"),
    [
        ([0.5, 0.5, 0.5, 0.5], [0.3, 0.3, 0.3, 0.6], True),
        ([0.2, 0.2, 0.2, 0.2], [0.2, 0.2, 0.19, 0.2], False),
        ([0.9, 0.3, 0.3, 0.3], [0.2, 0.31, 0.31, 0.29], False),
        ([0.9, 0.9, 0.9, 0.9], [0.7, 0.7, 0.7, 0.7], False),
    ],
)
def test_a_model_must_help_most_events_to_a_good_fit(before, after, is_recommended):
    band = Band(0.05, 0.1)
    left_out = [
        LeftOut("", {band: b}, {band: a}, {band: a}) for b, a in zip(before, after, strict=True)
    ]
    assert Cluster([], None, left_out).is_recommended is is_recommended


@pytest.mark.shared
def test_small_events_of_a_real_swarm_are_recommended_and_teach_another(tmp_path):
    times = "16-1042", "16-1230", "18-1222", "19-0206", "21-2110", "14-1004"
    *known, new = (SHARED / "small" / f"bohemia-2018-05-{each}" for each in times)
    rule = {"method": "first-motion", "magnitude": [0, 5], "distance_km": [0, 120]}
    (config := tmp_path / "own.toml").write_text(f"plan = {toml({'rules': [rule]})}\n")
    done = quaketensor("calibrate", *known, "--out", out := tmp_path / "out", "-c", config)
    assert done.returncode == 0 and "5 small events" in done.stdout, done.stdout + done.stderr
    assert "<h2>Small events" in (out / "report.html").read_text()
    before, after = (
        solve_bundle(read_bundle(new), settings, "first-motion").preferred
        for settings in (settings_from({}), load_settings(out / "calibration.toml"))
    )
    assert "terms were learnt from earlier earthquakes for 9 of the stations" in after.notes
    assert after.uncertainty.kagan_90_deg < before.uncertainty.kagan_90_deg
    assert angle_deg(after.tensor, published_tensor(new.name)) < 15


def terms(fingerprint):
    shared = {"channel": LOUD.id, "fingerprint": fingerprint, "periods_s": [10, 40]}
    delay = shared | {"model": "craton", "wave": "love", "delays_s": [1, 3]}
    gain = shared | {"factors": [2.5, 2.5]}
    return {"models": [{"builtin": "craton"}], "station_gains": [gain], "station_delays": [delay]}


def test_a_term_holds_for_its_model_wave_and_metadata_only(caplog):
    bundle = basin_event(0, 4.3).bundle

    def in_use(tree, component="T", model=None):
        problem = problem_of(task_of(replace(bundle, model=model), settings_from(tree), "regional"))
        (channel,) = (r.channel for r in problem.records if r.channel.id == LOUD.id)
        delay_s = problem.delay_s(LOUD.station, component, Band(0.025, 0.1))
        return pytest.approx((float(channel.gain(0.05)), delay_s))

    assert in_use(terms(LOUD.fingerprint)) == in_use(terms(None)).expected == (2.5, 2)
    assert in_use(terms(None), "Z") == (2.5, 0) == in_use(terms(None), model=BASIN)
    mended = replace(LOUD, response=replace(LOUD.response, sensitivity=1.5e9))
    with caplog.at_level(logging.WARNING):
        assert in_use(terms(mended.fingerprint)) == (1, 0)
    assert f"the metadata of {LOUD.id} have changed" in caplog.text


def test_a_learnt_delay_corrects_the_calibrated_one_only_near_its_own_period():
    task = task_of(basin_event(0, 4.3).bundle, settings_from(terms(None)), "regional")
    problem = problem_of(replace(task, path_delays_s={(LOUD.station, "T"): Curve((40.0,), (5.0,))}))
    bands = (Band(0.5 / period_s, 2 / period_s) for period_s in (40, 20, 10))
    assert [problem.delay_s(LOUD.station, "T", band) for band in bands] == pytest.approx([5, 4, 1])


def test_a_kept_bundle_repeats_its_terms_and_keeps_the_fingerprints(tmp_path):
    settings = settings_from(terms(LOUD.fingerprint))
    task = task_of(basin_event(0, 4.3).bundle, settings, "regional")
    task = replace(task, log_gains={CHANNELS[9].id: Curve((20.0,), (-0.9,))})
    KeptRecords(tmp_path).keep("event", 1, task, False)
    kept = read_bundle(tmp_path / "event" / "1")
    assert {
        e.id: e.channel.fingerprint for e in kept.inventory.at(kept.trigger.time)
    } == task.fingerprints
    again, first = solve_bundle(kept, settings_from({})).preferred, run_task(task).result
    assert again.tensor.ned == pytest.approx(first.tensor.ned, rel=1e-3)
    plain = run_task(replace(task, log_gains={}, settings=settings_from({}))).result
    assert plain.variance_reduction_percent != pytest.approx(
        first.variance_reduction_percent, abs=0.5
    )


def test_a_model_that_was_shown_to_fit_short_waves_publishes_smaller_events(tmp_path):
    (path := tmp_path / "basin.nd").write_text(format_nd(BASIN))
    event = basin_event(1004, 2.8, gains={})
    fetched = replace(event.bundle, model=read_model(path))
    plain, trusted = (
        solve_bundle(
            fetched, settings_from({"models": [{"file": path} | more]}), "regional"
        ).preferred
        for more in ({}, {"good_to_hz": 0.6})
    )
    assert trusted.grade.is_publishable and not plain.grade.is_publishable
    assert angle_deg(trusted.tensor, event.truth) < 10


def test_delays_need_their_model():
    with pytest.raises(InputError, match="station_delays: craton is not among the models"):
        settings_from(terms(None) | {"models": []})


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"factors": [2]}, "one value for each of periods_s"),
        ({"periods_s": [40, 10]}, "periods_s must rise"),
        ({"factors": [2, 0]}, r"factors\[1\]: Input should be greater than 0"),
        ({"channel": "XX.B01"}, "is not NET.STA.LOC.CHA"),
    ],
)
def test_a_wrong_term_is_refused_with_its_cause(change, fault):
    with pytest.raises(InputError, match=fault):
        settings_from({"station_gains": [terms(None)["station_gains"][0] | change]})
