"""Which kinds of wave an event gets, in which bands and windows."""

from dataclasses import replace

import numpy as np

from solvers.inversion.centroid.waves import WaveKind
from solvers.inversion.protocol import Event, Window
from solvers.methods.cmt.settings import CmtSettings
from solvers.records.filters import Band
from solvers.source.time_functions import typical_duration_s

_LOVE_FRONT_KM_S = 4.55
_SLOWEST_GROUP_KM_S = 3.3
_DEEP_KM = 200.0  # from here down, a source excites no intermediate-period surface waves


def wave_kinds(event: Event, settings: CmtSettings) -> list[WaveKind]:
    """A kind fades out as the source's duration approaches its periods."""
    mw, top_hz = event.magnitude, settings.max_mhz / 1e3
    duration_s, closing_hz = typical_duration_s(mw), (0.7 * top_hz, 0.9 * top_hz)
    mantle = Band(
        1 / float(np.interp(mw, (6, 7.5, 8.5), (300, 400, 650))),
        1 / float(np.interp(mw, (7.5, 8.5), (125, 200))),
    )
    is_deep = event.depth_km > _DEEP_KM

    def body_window(distance_km: float, p_s: float) -> Window:
        front_s = distance_km / (4.0 if is_deep else _LOVE_FRONT_KM_S)
        return Window(p_s, max(front_s + duration_s / 2, p_s + 200))

    def surface_window(distance_km: float, p_s: float) -> Window:
        return Window(distance_km / _LOVE_FRONT_KM_S, distance_km / _SLOWEST_GROUP_KM_S + 150)

    def mantle_window(distance_km: float, p_s: float) -> Window:
        return Window(p_s, distance_km / 3.45 + 1 / mantle.low_hz + duration_s)

    kinds = [
        WaveKind(
            "body",
            Band(1 / 150, 0.8 * top_hz, closing_hz=closing_hz),
            float(np.interp(mw, (7.3, 8.3), (1, 0))),
            body_window,
            distance_deg=(12, 180),
            delay_share=settings.body_delay_share,
        ),
        WaveKind(
            "mantle",
            mantle,
            float(np.interp(mw, (5.4, 6.2), (0, 1))),
            mantle_window,
            delay_share=settings.mantle_delay_share,
        ),
        WaveKind(
            "surface",
            Band(1 / 150, 1 / float(np.interp(mw, (5.8, 6.5), (52, 65))), closing_hz=closing_hz),
            0 if is_deep else float(np.interp(mw, (6.5, 7.3), (0.5, 0))),
            surface_window,
            distance_deg=(0, 110),
            delay_share=settings.surface_delay_share,
            needs_delays=True,
            follows_maps=settings.phase_maps,
        ),
    ]
    allowed = [kind for kind in kinds if kind.name in settings.waves]
    return [kind for kind in allowed if kind.weight > 0] or [replace(allowed[0], weight=1)]
