"""The delays and gains that published events have shown, for the events that follow."""

import math
from collections.abc import Mapping
from functools import cache, lru_cache

from sqlalchemy import func, select

from service.config.schema import HealthSettings
from service.store.database import Database
from service.store.tables import Event, Reading
from solvers.calibration.station_terms import CLEAR_CORRELATION, Sample, log_gains, recent_delays_s
from solvers.earth.geometry import KM_PER_DEGREE, Place, path_between
from solvers.records.channel import station_of
from solvers.records.terms import Curve

_FARTHEST_NEIGHBOUR_KM = 500.0
_MOST_READINGS = 20_000
_EVENTS_IN_HAND = 64


class LearntTerms:
    """`fingerprints` are those of the channels' present metadata. What was measured with other
    metadata is not used."""

    def __init__(self, database: Database, settings: HealthSettings) -> None:
        self._database, self._settings = database, settings
        self._gains = lru_cache(_EVENTS_IN_HAND)(
            self._all_gains
        )  # once for all of an event's passes
        self._last_gains: tuple[object, dict[tuple[str, str], Curve]] = None, {}

    def log_gains(self, event_id: str, fingerprints: Mapping[str, str]) -> dict[str, Curve]:
        known = self._gains(event_id) if self._settings.gain_corrections else {}
        return {key[0]: known[key] for key in fingerprints.items() if key in known}

    def _all_gains(self, event_id: str) -> dict[tuple[str, str], Curve]:
        columns = Reading.event_id, Reading.channel, Reading.fingerprint, Reading.component
        query = (
            select(*columns, Reading.period_s, Reading.amplitude_ratio)
            .join(Event)
            .where(
                Reading.period_s.is_not(None),
                Reading.correlation >= CLEAR_CORRELATION,
                Reading.event_id != event_id,
                Event.is_published,
            )
        )
        query = query.order_by(Reading.time.desc()).limit(_MOST_READINGS)
        # Most events of a swarm add no reading, so the next one can have the same gains.
        latest, (last_sums, last_gains) = query.subquery().c, self._last_gains
        sums = select(func.count(), func.sum(latest.amplitude_ratio), func.sum(latest.period_s))
        with self._database.reading() as session:
            if (present_sums := tuple(session.execute(sums).one())) == last_sums:
                return last_gains
            rows = session.execute(query).all()
        samples = (
            Sample(
                row.event_id,
                (row.channel, row.fingerprint),
                row.period_s,
                math.log(row.amplitude_ratio),
                is_vertical=row.component.startswith("Z"),
            )
            for row in rows
        )
        gains = log_gains(samples, self._settings.min_events)
        self._last_gains = present_sums, gains
        return gains

    def path_delays_s(
        self, event_id: str, method: str, place: Place, fingerprints: Mapping[str, str], earth: str
    ) -> dict[tuple[str, str], Curve]:
        """The median delay by period on each path that other published events nearby agree about."""
        settings, reach_deg = self._settings, _FARTHEST_NEIGHBOUR_KM / KM_PER_DEGREE
        if not settings.path_corrections:
            return {}
        columns = Reading.event_id, Reading.channel, Reading.component, Reading.shift_s
        query = (
            select(*columns, Reading.latitude, Reading.longitude, Reading.distance_km)
            .add_columns(Reading.fingerprint, Reading.period_s)
            .join(Event)
            .where(
                Reading.method == method,
                Reading.period_s.is_not(None),
                Reading.latitude.between(place.latitude - reach_deg, place.latitude + reach_deg),
                Reading.correlation >= CLEAR_CORRELATION,
                Reading.event_id != event_id,
                Reading.earth == earth,
                Event.is_published,
            )
        )
        with self._database.reading() as session:
            rows = session.execute(query.order_by(Reading.time.desc()).limit(_MOST_READINGS)).all()

        @cache
        def away_km(latitude: float, longitude: float) -> float:
            return path_between(place, Place(latitude, longitude)).distance_km

        samples = []
        for row in rows:
            reach_km = min(settings.nearby_share * row.distance_km, _FARTHEST_NEIGHBOUR_KM)
            is_current = row.fingerprint == fingerprints.get(row.channel)
            if is_current and away_km(row.latitude, row.longitude) <= reach_km:
                trace = station_of(row.channel), row.component
                samples.append(Sample(row.event_id, trace, row.period_s, row.shift_s))
        return recent_delays_s(samples, settings.min_events, settings.recent_events)
