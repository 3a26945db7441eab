"""Whether the live stations could publish an event anywhere, for the banner of every page."""

import time
from collections.abc import Collection

from service.config.schema import Settings
from service.pipeline.upkeep.capability import NoiseSurvey
from service.web.drawing.capability import CapabilityMap, capability_map

_REST_PER_WORK = 20.0  # the map of a large network takes seconds, and shares a core with the feeds


class Reach:
    """It keeps the verdict of the last map that was drawn, so that no page waits for one."""

    def __init__(self, noise: NoiseSurvey, settings: Settings) -> None:
        self.is_nowhere = False
        self._noise, self._polygon = noise, settings.triggers.polygon
        self._rests_until = 0.0

    def map(self, live: Collection[str]) -> CapabilityMap | None:
        drawn = capability_map(self._noise, live, self._polygon)
        self.is_nowhere = drawn is not None and drawn.smallest_mw is None
        return drawn

    def survey(self, live: Collection[str]) -> None:
        """Call it every few seconds."""
        self._noise.measure(live)
        if time.monotonic() >= self._rests_until:
            started = time.thread_time()
            self.map(live)
            self._rests_until = time.monotonic() + _REST_PER_WORK * (time.thread_time() - started)
