"""The pipeline's books without its threads, so that a test can take one step at a time."""

from dataclasses import replace

from sqlalchemy import select

from service.ingest.catalogs.triggers import event_id_of
from service.ingest.waveforms.segments import Request
from service.pipeline.events.intake import Intake
from service.pipeline.execution.jobs import JobBook
from service.pipeline.planning.plan import Decision
from service.store.tables import Delivery, Event
from solvers.appraisal.grade import Grade
from solvers.methods.registry import METHODS
from solvers.quality.uncertainty import Uncertainty
from solvers.source.faults import FaultPlane
from solvers.source.tensor import moment_of_magnitude_nm
from tests.support.helpers import ORIGIN, make_settings

TOKEN = "the-token-of-the-duty-officer"
HOSTILE = '=1+1|<script>alert("x")</script> & ]]> é\r\nBcc: x@example.org'


def only(method):
    """A planning table that keeps a daemon's tests quick."""
    return {
        "rules": [rule.model_dump(mode="json", exclude_none=True) for rule in METHODS[method].rules]
    }


def secret_in(folder, text=TOKEN):
    (path := folder / f"{text[-8:]}.secret").write_text(text + "\n")
    return {"file": str(path)}


def variant(solution, grade="A", kagan_deg=10, mw=4.0, strike_deg=275, **changes):
    return replace(
        solution,
        tensor=FaultPlane(strike_deg, 40, -85).tensor(moment_of_magnitude_nm(mw)),
        grade=Grade(grade),
        shortfalls=(),
        uncertainty=Uncertainty(kagan_deg, 0.1),
        **changes,
    )


def vertical_fits(solution, traces):
    """From each station's name to its (gain, shift)."""
    return tuple(
        replace(
            solution.fits[0],
            station=f"XX.{name}",
            component="Z",
            channels=(f"XX.{name}..HHZ",),
            distance_km=200,
            observed_m=gain * solution.fits[0].synthetic_m,
            shift_s=shift_s,
            period_s=20.0,
        )
        for name, (gain, shift_s) in traces.items()
    )


def decision(method="regional", due_s=9):
    return Decision(method, "", (Request("XX.A..HHZ", ORIGIN, ORIGIN + due_s),))


class Office:
    def __init__(self, folder, database, **tree):
        self.database, self.now = database, ORIGIN + 999
        self.settings = make_settings(folder, **tree)
        self.intake = Intake(database, self.settings, self.clock)
        self.book = JobBook(database, self.settings, self.clock)

    def clock(self):
        return self.now

    def announce(self, trigger, jobs=1):
        self.intake.receive("test", [trigger])
        self.plan(*[decision()] * jobs)

    def plan(self, *decisions):
        for event_id, pending in self.book.pending_events() if self.book.is_any_due() else ():
            self.book.enter_plan(event_id, pending, list(decisions))

    def next_job(self):
        for job_id, *_ in self.book.waiting() if self.book.is_any_due() else ():
            self.book.enqueue(job_id)
        return self.book.claim()

    def finish(self, result):
        assert self.book.finish(self.next_job(), result, try_again=False)

    def solve(self, trigger, *results):
        """Returns the event's id."""
        self.announce(trigger, len(results))
        for result in results:
            self.finish(result)
        return event_id_of(trigger)

    def read(self, what):
        with self.database.reading() as session:
            return what(session.scalar(select(Event)))

    def notices(self):
        with self.database.reading() as session:
            rows = session.scalars(select(Delivery).order_by(Delivery.event_id, Delivery.sequence))
            return [(row.kind, row.standing["version"]) for row in rows]
