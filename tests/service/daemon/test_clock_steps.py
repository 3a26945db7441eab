import time
from datetime import datetime, timedelta

from apscheduler.schedulers import base
from sqlalchemy import select

from service.config.loading import load_settings
from service.daemon import chores
from service.daemon.core import Daemon
from service.store.tables import Job
from tests.support.helpers import wait_until
from tests.support.misbehaviour import WORK


def test_the_daemon_works_on_after_the_clock_has_leapt_ahead_and_back(rig, monkeypatch):
    offset_s = 0

    class Stepped(datetime):
        @classmethod
        def now(cls, zone=None):
            return datetime.now(zone) + timedelta(seconds=offset_s)

    for module in (base, chores):
        monkeypatch.setattr(module, "datetime", Stepped)
    rig.record(ago_s=400)
    first = rig.quake()
    config = rig.configure(
        waveforms={"retention_hours": 1},
        retention={"history_days": 1},
        catalogs=[rig.tree["catalogs"][0] | {"poll_s": 2}],
    )
    with Daemon(load_settings(config), lambda: time.time() + offset_s, WORK) as daemon:
        rig.wait_until_delivered(first)
        files = set(daemon.buffer.root.rglob("XX.*"))
        offset_s, pruned, prune = 2.1 * 86400, [], daemon.buffer.prune
        monkeypatch.setattr(daemon.buffer, "prune", lambda before: pruned.append(prune(before)))
        wait_until(lambda: pruned and daemon.pollers[0].polled_at > time.time() + 86400)
        offset_s = 0
        rig.wait_until_delivered(first, rig.quake("two", ago_s=400))
        assert set(daemon.buffer.root.rglob("XX.*")) == files
    with rig.database.reading() as session:
        assert len(session.scalars(select(Job)).all()) == 2
