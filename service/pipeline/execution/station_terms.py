"""The configured station terms that hold for a task."""

import logging
from collections.abc import Sequence
from functools import cache

from service.config.calibration import StationDelay, StationGain
from service.config.schema import Settings
from solvers.records.channel import Channel
from solvers.records.terms import Curve

log = logging.getLogger(__name__)


def configured_gains(settings: Settings, channels: Sequence[Channel]) -> dict[str, Curve]:
    by_id = {channel.id: channel for channel in channels}
    return {t.channel: t.curve for t in settings.station_gains if _holds(t, by_id.get(t.channel))}


def configured_delays(
    settings: Settings, channels: Sequence[Channel]
) -> dict[tuple[str, str, str], Curve]:
    """By model, station and wave."""
    by_id = {channel.id: channel for channel in channels}
    return {
        (term.model, by_id[term.channel].station, term.wave): term.curve
        for term in settings.station_delays
        if _holds(term, by_id.get(term.channel))
    }


def _holds(term: StationGain | StationDelay, channel: Channel | None) -> bool:
    if channel and term.fingerprint not in (None, channel.fingerprint):
        _warn_once(channel.id)
        return False
    return channel is not None


@cache
def _warn_once(channel: str) -> None:
    log.warning("the metadata of %s have changed, so its station terms are not used", channel)
