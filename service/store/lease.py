"""Which of the daemons on one database leads.

No clocks are compared. The leader counts a number up; a standby takes over when it has seen the
same number for a whole lease, by its own stopwatch. The leader stands down a little sooner.
"""

import logging
import math
import time

from sqlalchemy import delete, select

from service.store.database import Database
from service.store.tables import Lease

log = logging.getLogger(__name__)

_HELD_SHARE = 0.8


class Leadership:
    """A daemon that comes back under the same `name` leads again at once."""

    def __init__(self, database: Database, name: str, lease_s: float) -> None:
        self.name, self.leader = name, ""
        self._database, self._lease_s = database, lease_s
        self._held_until = -math.inf
        self._seen: tuple[str, int] | None = None
        self._seen_at = time.monotonic()

    def is_leading(self) -> bool:
        return time.monotonic() < self._held_until

    def contend(self) -> None:
        """Call it several times a lease."""
        started = time.monotonic()
        with self._database.writing() as session:
            lease = session.scalar(select(Lease))
            if lease is None:
                session.add(lease := Lease(holder=self.name, beat=0))
            if (lease.holder, lease.beat) != self._seen:
                self._seen, self._seen_at = (lease.holder, lease.beat), time.monotonic()
            if lease.holder == self.name or started - self._seen_at > self._lease_s:
                lease.holder, lease.beat = self.name, lease.beat + 1
        is_ours = lease.holder == self.name
        self._held_until = started + _HELD_SHARE * self._lease_s if is_ours else -math.inf
        if lease.holder != self.leader:
            log.info("leading" if is_ours else f"standing by; {lease.holder} leads")
        self.leader = lease.holder

    def resign(self) -> None:
        self._held_until = -math.inf
        with self._database.writing() as session:
            session.execute(delete(Lease).where(Lease.holder == self.name))
