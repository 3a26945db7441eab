from dataclasses import replace

import pytest
from sqlalchemy import select

from service.config.schema import HealthSettings
from service.pipeline.upkeep.health import StationHealth
from service.pipeline.upkeep.learning import LearntTerms
from service.store.tables import ChannelHealth
from solvers.earth.geometry import Place
from solvers.records.terms import Curve
from tests.support.helpers import ORIGIN, make_trigger
from tests.support.office import variant, vertical_fits

METADATA = {f"XX.{name}..HHZ": "first" for name in ("SLOW", "WILD", "LOUD", "A", "B")}
QUIET = {"A": (1, 0), "B": (1, 0), "SLOW": (1, 0), "WILD": (1, 0)}


@pytest.fixture
def record(office, solution):
    """Stores an event whose traces have these (gain, shift), as a runner would."""

    def record(traces, metadata=METADATA, taken_out=None, period_s=20.0):
        fits = tuple(replace(fit, period_s=period_s) for fit in vertical_fits(solution, traces))
        office.now += 1000
        office.announce(make_trigger(f"{office.now - ORIGIN:.0f}", time=office.now - 500))
        gains = {c: {"periods_s": [20], "values": [v]} for c, v in (taken_out or {}).items()}
        inputs = {"fingerprints": metadata, "earth": "ours", "log_gains": gains}
        assert office.book.finish(office.next_job(), variant(solution, fits=fits), False, inputs)
        assert StationHealth(office.database, office.settings).survey() == 1

    return record


def gains(office, metadata=METADATA, **settings):
    curves = LearntTerms(office.database, HealthSettings(**settings)).log_gains("new", metadata)
    return {channel: float(curve.at(20)) for channel, curve in curves.items()}


def test_a_steady_delay_corrects_later_events_nearby_with_the_same_method_and_earth(record, office):
    def delays_s(**changes):
        asked = {"event_id": "new", "method": "near-source", "place": Place(38.4, 22.1)}
        asked |= {"fingerprints": METADATA, "earth": "ours"} | changes
        return LearntTerms(office.database, office.settings.health).path_delays_s(**asked)

    for steady_s, erratic_s in ((2.1, 3), (1.9, -2), (2.6, 0.5)):
        assert delays_s() == {}
        record({"SLOW": (1, steady_s), "WILD": (1, erratic_s)})
    assert delays_s() == {("XX.SLOW", "Z"): Curve((20.0,), (2.1,))}
    assert delays_s(place=Place(39, 22)) == delays_s(method="regional") == {}
    assert delays_s(event_id=office.read(lambda event: event.id)) == {}
    assert delays_s(earth="calibrated") == delays_s(fingerprints={"XX.SLOW..HHZ": "mended"}) == {}


def test_delays_are_learnt_for_each_period_apart(record, office):
    for period_s, delay_s in [(5.0, 0.6), (40.0, 4.0)] * 3:
        record({"SLOW": (1, delay_s)}, period_s=period_s)
    learnt = LearntTerms(office.database, office.settings.health)
    found = learnt.path_delays_s("new", "near-source", Place(38.4, 22.1), METADATA, "ours")
    assert found == {("XX.SLOW", "Z"): Curve((5.0, 40.0), (0.6, 4.0))}


def test_a_steady_gain_is_learnt_and_holds_once_it_is_taken_out(record, office):
    for _ in range(3):
        assert gains(office) == {}
        record(QUIET | {"LOUD": (2.7, 0)})
    assert gains(office) == pytest.approx({"XX.LOUD..HHZ": 1}, abs=0.05)
    assert gains(office, gain_corrections=False) == {}
    for _ in range(5):
        record(QUIET | {"LOUD": (1, 0)}, taken_out={"XX.LOUD..HHZ": 1})
    assert gains(office) == pytest.approx({"XX.LOUD..HHZ": 1}, abs=0.05)
    with office.database.reading() as session:
        reported = session.scalar(select(ChannelHealth).filter_by(channel="XX.LOUD..HHZ"))
    assert reported.amplitude_ratio == pytest.approx(2.7, abs=0.05)


def test_gains_are_fitted_again_only_once_the_readings_have_changed(record, office):
    for _ in range(3):
        record(QUIET | {"LOUD": (2.7, 0)})
    learnt, loud = LearntTerms(office.database, HealthSettings()), "XX.LOUD..HHZ"
    first = learnt.log_gains("first", METADATA)[loud]
    assert learnt.log_gains("second", METADATA)[loud] is first
    assert learnt.log_gains(office.read(lambda event: event.id), METADATA) == {}
    record(QUIET | {"LOUD": (2.5, 0)})
    assert learnt.log_gains("third", METADATA)[loud] is not first


def test_a_gain_is_dropped_with_the_metadata_that_it_was_measured_with(record, office):
    for _ in range(4):
        record(QUIET | {"LOUD": (2.7, 0)})
    mended = METADATA | {"XX.LOUD..HHZ": "mended"}
    assert gains(office) and not gains(office, mended)
    record(QUIET | {"LOUD": (1, 0)}, mended)
    assert not gains(office, mended)
