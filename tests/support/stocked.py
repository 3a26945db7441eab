"""A daemon that holds an event of each state."""

import re

import httpx
import pytest

from service.daemon.core import Daemon
from service.ingest.catalogs.triggers import Deletion
from service.replay.tape import ReplayClock
from solvers.appraisal.evidence import Refusal
from tests.support.helpers import ORIGIN, make_settings, make_trigger
from tests.support.misbehaviour import WORK
from tests.support.office import HOSTILE, Office, secret_in, variant

EVENTS = {  # hours after ORIGIN, latitude, longitude, depth, Mw, grade
    "greece": (0, 38, 22, 9, 4.0, "A"),
    "fiji": (1, -18, 179, 600, 6.5, "B"),
    "tonga": (2, -20, -175, 30, 5.5, "A"),
    "doubtful": (3, 38, 23, 9, 4.2, "C"),
    "deleted": (4, 38, 24, 9, 4.4, "A"),
}


class Stocked:
    def __init__(self, folder, daemon, client, solution):
        self.daemon, self.client, self.get, self.post = daemon, client, client.get, client.post
        self.office, self.ids = Office(folder, daemon.database), {}
        for name, (hours, latitude, longitude, depth_km, mw, grade) in EVENTS.items():
            self.office.now = ORIGIN + 3600 * hours + 99
            place = {"latitude": latitude, "longitude": longitude, "depth_km": depth_km}
            trigger = make_trigger(
                name, time=ORIGIN + 3600 * hours, magnitude=mw, description=HOSTILE, **place
            )
            self.ids[name] = self.office.solve(trigger, variant(solution, grade, mw=mw))
        self.office.intake.receive("test", [Deletion(public_id=trigger.public_id)])
        refusal = Refusal("regional", "no-data", HOSTILE)
        self.ids["declined"] = self.office.solve(
            make_trigger("declined", time=ORIGIN - 999), refusal
        )

    def names_in(self, text):
        names = {event_id: name for name, event_id in self.ids.items()}
        return " ".join(dict.fromkeys(names[each] for each in re.findall("|".join(names), text)))


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def site(request, tmp_path_factory, solution):
    """A daemon without station metadata, which therefore leaves the jobs to the office."""
    folder = tmp_path_factory.mktemp("site")
    database = (
        {} if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()
    )
    operators = [{"name": "<duty>", "token": secret_in(folder)}]
    settings = make_settings(folder, database=database, operators=operators)
    with Daemon(settings, ReplayClock(ORIGIN + 86400, 1), WORK) as daemon:
        daemon.book.recover = lambda in_hand: None
        with httpx.Client(base_url=daemon.url, trust_env=False, timeout=30) as client:
            yield Stocked(folder, daemon, client, solution)
