"""Asking an FDSN event service what has happened, and what has changed."""

import logging
import re
from dataclasses import dataclass, replace

from service.config.sources import Catalog, TriggerSettings
from service.ingest.catalogs.triggers import Deletion, Trigger, event_ids, parse_quakeml
from service.ingest.fdsn import FdsnService, Query, ServiceError, bounding_box, fdsn_time

log = logging.getLogger(__name__)

_SHORTEST_PAGE_S = 60.0
_MAGNITUDE_MARGIN = 1.0  # magnitudes get revised, and services filter by types of their own
_SAME_ORIGIN_S = 60.0
_TOO_MANY = re.compile(r"exceeds|too many|limit", re.IGNORECASE)


def query_ids(public_id: str) -> list[str]:
    """What the `eventid` argument of a public id may be, the likeliest first. SeisComP's ids can
    hold slashes, so it is not plain where its prefix ends.

    >>> query_ids("smi:org.example/Event/12")
    ['12', 'Event/12', 'smi:org.example/Event/12']
    """
    if match := re.search(r"[?&/;](?:eventid|evid)=([^&;]+)", public_id, re.IGNORECASE):
        return [match[1]]
    steps = public_id.rstrip("/").split("/")
    return ["/".join(steps[first:]) for first in reversed(range(len(steps)))]


@dataclass(frozen=True)
class Listing:
    reports: list[Trigger | Deletion]
    ids: set[str]


class CatalogClient:
    """Sends only the parameters that every provider knows, and pages by splitting time."""

    def __init__(self, catalog: Catalog, wanted: TriggerSettings | None = None) -> None:
        self.catalog = catalog
        self._service = FdsnService(catalog, "event")
        self._filters: Query = {
            **bounding_box(wanted.polygon if wanted else ()),
            **catalog.parameters,
        }
        if wanted and not {"minmagnitude", "minmag"} & catalog.parameters.keys():
            least = round(wanted.min_magnitude - _MAGNITUDE_MARGIN, 2)
            self._filters = {**self._filters, "minmagnitude": least} if least > 0 else self._filters
        self._asks_for_picks = catalog.include_picks
        self._last_read: dict[bytes, Trigger | Deletion] = {}

    def between(self, start: float, end: float) -> Listing:
        times = {"starttime": fdsn_time(start), "endtime": fdsn_time(end)}
        try:
            answer = self._service.request({**self._filters, **times})
        except ServiceError as error:
            too_many = error.status == 413 or (error.status == 400 and _TOO_MANY.search(str(error)))
            if not too_many or end - start < _SHORTEST_PAGE_S:
                raise
            early = self.between(start, (start + end) / 2)
            late = self.between((start + end) / 2, end)
            return Listing(early.reports + late.reports, early.ids | late.ids)
        if not answer:
            return Listing([], set())
        source = self._service.name
        reports = parse_quakeml(answer, source, skip_faulty=True, last_read=self._last_read)
        return Listing(reports, event_ids(answer, source))

    def by_id(self, public_id: str) -> Trigger | None:
        """None if the service has no such event, or says that it was deleted. Any other answer
        proves that the event exists, under whatever id it comes."""
        forms, refusals = query_ids(public_id), []
        for event_id in forms:
            try:
                answer = self._asked(event_id)
            except ServiceError as error:
                if error.status == 409:
                    return None
                if error.status != 400:
                    raise
                refusals.append(error)
                continue
            if answer:
                reports = parse_quakeml(answer, self._service.name)
                return next((report for report in reports if isinstance(report, Trigger)), None)
        if len(refusals) == len(forms):
            raise refusals[0]
        return None

    def _asked(self, event_id: str) -> bytes:
        if not self._asks_for_picks:
            return self._service.request({"eventid": event_id})
        try:
            return self._service.request({"eventid": event_id, "includearrivals": "true"})
        except ServiceError as error:
            if error.status not in (400, 501):
                raise
        answer = self._service.request({"eventid": event_id})
        log.warning("catalog %s refuses to send picks; going on without", self.catalog.name)
        self._asks_for_picks = False
        return answer

    def with_picks(self, trigger: Trigger) -> Trigger:
        """Picks are a help, never a reason to hold up an event."""
        if not self._asks_for_picks or trigger.picks:
            return trigger
        try:
            full = self.by_id(trigger.public_id)
        except ServiceError as error:
            log.warning("no picks for %s: %s", trigger.public_id, error)
            return trigger
        if full is None or abs(delay_s := full.time - trigger.time) > _SAME_ORIGIN_S:
            return trigger
        picks = (replace(pick, time_s=round(pick.time_s + delay_s, 4)) for pick in full.picks)
        return trigger.model_copy(update={"picks": tuple(picks)})
