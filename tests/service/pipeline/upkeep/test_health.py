import pytest
from sqlalchemy import select

from service.pipeline.upkeep.health import StationHealth
from service.pipeline.upkeep.magnitude_step import magnitude_step
from service.store.tables import ChannelHealth, Reading
from solvers.records.channel import Exclusion, Reason
from tests.support.helpers import ORIGIN, make_trigger
from tests.support.office import variant, vertical_fits


@pytest.fixture
def health(office):
    return StationHealth(office.database, office.settings)


@pytest.fixture
def record(office, health, solution):
    """Stores an event whose traces have these (gain, shift), and returns every channel's health."""

    def record(traces, grade="A", exclusions=()):
        fits = vertical_fits(solution, traces)
        office.now += 1000
        trigger = make_trigger(f"{office.now - ORIGIN:.0f}", time=office.now - 500)
        office.solve(trigger, variant(solution, grade, fits=fits, exclusions=exclusions))
        assert (health.survey(), health.survey()) == (1, 0)
        with office.database.reading() as session:
            return {
                row.channel.split(".")[1]: row for row in session.scalars(select(ChannelHealth))
            }

    return record


def test_a_fault_is_reported_once_it_persists_and_forgotten_once_it_is_mended(record):
    left_out = (
        Exclusion("XX.LATE..HHZ", Reason.TIMING, ""),
        Exclusion("XX.FAR..HHZ", Reason.NOISY, ""),
    )
    broken = {"GOOD": (1.2, 0), "FLIP": (-1, 0), "LOUD": (10, 0)}
    for gain in (1, 1, 9):
        channels = record(broken | {"ONCE": (gain, 0)}, exclusions=left_out)
        faults = {name: row.fault for name, row in channels.items() if row.fault}
        assert bool(faults) == (gain == 9)
    assert faults == {"FLIP": "reversed-polarity", "LOUD": "wrong-gain", "LATE": "timing-error"}
    assert [channels[name].polarity for name in ("GOOD", "FLIP", "LATE")] == [1, -1, 0]
    assert channels["LOUD"].amplitude_ratio == pytest.approx(10)
    assert [bool(record({"LOUD": (1, 0)})["LOUD"].fault) for _ in range(3)] == [True, True, False]


def test_a_poor_solution_is_no_yardstick(record):
    assert record({"FLIP": (-1, 0)}, grade="C") == {}


def test_the_fault_of_a_rotated_trace_is_filed_under_the_channels_that_recorded_it(
    office, health, solution
):
    known = dict.fromkeys(f"XX.TURN..BH{letter}" for letter in "Z12")
    left_out = (Exclusion("XX.TURN..BHT", Reason.MISORIENTED, ""),)
    office.announce(make_trigger())
    result = variant(solution, fits=vertical_fits(solution, {"GOOD": (1, 0)}), exclusions=left_out)
    office.book.finish(office.next_job(), result, False, {"fingerprints": known})
    health.survey()
    with office.database.reading() as session:
        filed = session.execute(
            select(Reading.channel, Reading.symptom).where(Reading.symptom != "")
        )
        assert dict(filed.all()) == {"XX.TURN..BH1": "misoriented", "XX.TURN..BH2": "misoriented"}


def test_a_step_from_the_catalogs_magnitudes_is_lasting_if_it_is_large_and_to_one_side(
    office, solution
):
    def after(*steps):
        for step in steps:
            office.now += 1000
            trigger = make_trigger(f"{office.now - ORIGIN:.0f}", time=office.now - 500)
            office.solve(trigger, variant(solution, mw=trigger.magnitude + step))
        with office.database.reading() as session:
            found = magnitude_step(session, office.settings.health)
        return found and (round(found.median, 2), found.is_lasting)

    assert after(0.4, 0.5) is None
    assert after(-0.2) == (0.4, False)
    assert after(0.3, 1.5) == (0.4, True)
    assert after(0.1, 0.0, 0.1, 0.2) == (0.15, False)
