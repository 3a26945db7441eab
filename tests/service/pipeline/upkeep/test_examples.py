"""The daemon's solved events, and those in a file, as lessons for the next small earthquake."""

import json
from dataclasses import replace

import pytest

from service.config.loading import settings_from
from service.errors import InputError
from service.ingest.solved_events import SolvedEvent, configured_examples, format_solved_events
from service.pipeline.upkeep.examples import LearntLessons
from solvers.appraisal.limitations import Kind, limitations_where
from solvers.records.lessons import Lessons
from solvers.source.tensor import moment_of_magnitude_nm
from tests.solvers.inversion.test_learning import LATE, PLACE, REVERSED, example
from tests.support.helpers import make_trigger
from tests.support.office import variant

HERE = {"latitude": PLACE.latitude, "longitude": PLACE.longitude, "depth_km": 8.0}


@pytest.fixture
def store(office, solution):
    def store(seed, **changes):
        own = example(seed)
        office.now += 1000
        trigger = make_trigger(f"small-{seed}", time=office.now - 500, magnitude=4.0, **HERE)
        result = variant(solution, arrivals=own.arrivals, speeds=own.speeds, **changes)
        centroid = replace(result.centroid, place=PLACE, depth_km=8.0)
        tensor = own.plane.tensor(moment_of_magnitude_nm(4.0))
        office.solve(trigger, replace(result, tensor=tensor, centroid=centroid))

    return store


def lessons(office, settings=None, **changes):
    trigger = make_trigger("new", **{"magnitude": 1.5, **HERE} | changes)
    return LearntLessons(office.database, settings or office.settings).of("new", trigger)


def test_stored_events_teach_the_next_small_one_nearby(office, store):
    for seed in range(12):
        store(seed)
    learnt = lessons(office)
    assert learnt.timed_events == 12 and learnt.stations[REVERSED].trust < -0.3
    assert learnt.stations[LATE].p_delay_s == pytest.approx(0.24, abs=0.05)
    assert (
        lessons(office, latitude=PLACE.latitude + 1) == lessons(office, magnitude=5.5) == Lessons()
    )
    assert lessons(office, settings_from({"health": {"small_event_terms": False}})) == Lessons()


def test_an_event_with_faulty_sensors_teaches_nothing(office, store):
    for seed in range(3):
        store(seed, grade="C", limitations=limitations_where({Kind.SENSOR_FAULT: seed == 0}))
    assert lessons(office).timed_events == 0
    store(3, grade="C")
    assert lessons(office).timed_events == 3


def test_a_file_of_solved_events_teaches_every_event_but_its_own(office, tmp_path):
    events = [SolvedEvent(name=str(n), time=1000.0 * n, example=example(n)) for n in range(4)]
    (file := tmp_path / "solved.json").write_text(format_solved_events(events))
    settings = settings_from({"solved_events": [{"file": str(file)}]})
    assert configured_examples(settings, 2000.5) == [events[n].example for n in (3, 1, 0)]
    assert lessons(office, settings).timed_events == 4

    damaged = json.loads(file.read_text())
    del damaged["events"][1]["example"]["plane"]
    for text, fault in (json.dumps(damaged), "events.1.example.plane"), ("{", "Invalid JSON"):
        file.write_text(text)
        with pytest.raises(
            InputError, match=f"solved.json is not a file of solved events.*{fault}"
        ):
            LearntLessons(office.database, settings)
