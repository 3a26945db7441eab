"""Asking an FDSN event service what has happened, and what has changed."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass

from service.config.sources import Catalog
from service.ingest.catalogs.triggers import Deletion, Trigger, event_ids, parse_quakeml
from service.ingest.fdsn import FdsnService, Query, ServiceError, bounding_box, fdsn_time

log = logging.getLogger(__name__)

_SHORTEST_PAGE_S = 60.0
_TOO_MANY = re.compile(r"exceeds|too many|limit", re.IGNORECASE)


def query_id(public_id: str) -> str:
    """The `eventid` argument that belongs to a public id."""
    match = re.search(r"[?&/;](?:eventid|evid)=([^&;]+)", public_id, re.IGNORECASE)
    return match[1] if match else public_id.rstrip("/").rpartition("/")[2]


@dataclass(frozen=True)
class Listing:
    reports: list[Trigger | Deletion]
    ids: set[str]


class CatalogClient:
    """Sends only the parameters that every provider knows, and pages by splitting time."""

    def __init__(self, catalog: Catalog, polygon: tuple[tuple[float, float], ...] = ()) -> None:
        self.catalog = catalog
        self._service = FdsnService(catalog, "event")
        self._filters: Query = {**bounding_box(polygon), **catalog.parameters}
        self._asks_for_picks = catalog.include_picks
        self._confirmed: set[str] = set()

    def between(self, start: float, end: float) -> Listing:
        times = {"starttime": fdsn_time(start), "endtime": fdsn_time(end)}
        try:
            answer = self._service.request({**self._filters, **times})
        except ServiceError as error:
            too_many = error.status == 413 or (error.status == 400 and _TOO_MANY.search(str(error)))
            if not too_many or end - start < _SHORTEST_PAGE_S:
                raise
            early, late = (
                self.between(start, (start + end) / 2),
                self.between((start + end) / 2, end),
            )
            return Listing(early.reports + late.reports, early.ids | late.ids)
        if not answer:
            return Listing([], set())
        source = self._service.name
        return Listing(parse_quakeml(answer, source, skip_faulty=True), event_ids(answer, source))

    def by_id(self, event_id: str) -> Trigger | None:
        """None if the service has no such event, or says that it was deleted."""
        picks = {"includearrivals": "true"} if self._asks_for_picks else {}
        try:
            answer = self._service.request({"eventid": event_id, **picks})
        except ServiceError as error:
            if error.status == 409:
                return None
            if not picks or error.status not in (400, 501):
                raise
            log.warning("catalog %s refuses to send picks; going on without", self.catalog.name)
            self._asks_for_picks = False
            return self.by_id(event_id)
        reports = parse_quakeml(answer, self._service.name) if answer else []
        return next((report for report in reports if isinstance(report, Trigger)), None)

    def with_picks(self, trigger: Trigger) -> Trigger:
        """Picks are a help, never a reason to hold up an event."""
        if not self._asks_for_picks or trigger.picks:
            return trigger
        try:
            full = self.by_id(query_id(trigger.public_id))
        except ServiceError as error:
            log.warning("no picks for %s: %s", trigger.public_id, error)
            return trigger
        return full if full and full.public_id == trigger.public_id else trigger

    def fate_of(self, vanished_ids: Iterable[str]) -> list[Trigger | Deletion]:
        """An event also leaves the list when it moves out of the query, so ask before deciding."""
        vanished = set(vanished_ids)
        self._confirmed &= vanished
        reports: list[Trigger | Deletion] = []
        for public_id in sorted(vanished - self._confirmed):
            try:
                found = self.by_id(query_id(public_id))
            except ServiceError as error:
                log.warning("cannot tell whether %s was deleted: %s", public_id, error)
                continue
            self._confirmed.add(public_id)
            if found is None or found.public_id != public_id:
                reports.append(Deletion(public_id=public_id))
            if found:
                reports.append(found)
        return reports
