"""From records to the source."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from obspy import Catalog, Inventory, Stream
from obspy.core.event import Event

from quaketensor._calls import PathLike, quietly, settings_of
from quaketensor._results import Result, result_of
from service.errors import InputError
from service.ingest.bundles import read_bundle
from service.ingest.catalogs.neighbours import with_neighbours
from service.ingest.earth.models import layered_model
from service.ingest.in_memory import bundle_of, triggers_of
from service.pipeline.offline import check_method, excluding, solve_bundle


def solve(
    stream: Stream | PathLike | None,
    inventory: Inventory | None = None,
    event: Event | Catalog | None = None,
    *,
    model: PathLike | Iterable[Sequence[float]] | None = None,
    method: str | None = None,
    settings: PathLike | Mapping[str, Any] | None = None,
    unit: str = "counts",
    usable_band_hz: tuple[float, float] | None = None,
    exclude: Iterable[str] = (),
    neighbours: Catalog | Iterable[Event] | Event | PathLike | None = None,
) -> Result:
    """Find the moment tensor of one event, exactly as the command `quaketensor solve` does.

    It changes no argument, prints nothing, and writes only to the cache of Green's functions.

    Parameters
    ----------
    stream
        The records, unfiltered and unrotated, from a few minutes before P. Traces may be masked,
        fragmented and overlapping. Or the folder of a bundle, which holds the next two as well.
        With None, the event's picks are solved alone, for a mechanism without an Mw.
    inventory
        Coordinates and orientations, and the responses if the records are in counts.
    event
        With an origin and a magnitude. P and S picks and their polarities are used if it has any.
    model
        A layered Earth: the name of a built-in one, a file, or rows of thickness in km, vp and vs
        in km/s, density in g/cm3 and optionally Qp and Qs. By default the bundle's, else those of
        the settings, else the built-in one that fits best.
    method
        Use only this one. By default, magnitude and distances choose. If it is "first-motion",
        records that give no Mw yield a mechanism without one, and no refusal.
    settings
        A configuration file, or a dict of the same shape. By default QUAKETENSOR_CONFIG, if set.
    unit
        "counts", or the unit of ground motion that the records are in, such as "m", "nm/s" or "g".
    usable_band_hz
        The records hold nothing outside this band, as after a filter.
    exclude
        Patterns of NET.STA or NET.STA.LOC.CHA to leave out. The last letter may be R or T.
    neighbours
        Other earthquakes whose waves may be in the records, or a file that lists them. It may be a
        whole catalog, with the event itself. By default those of the bundle, if it lists any.

    Returns
    -------
    Result
        Also if no method could solve the event: then `preferred` is None, and `reasons` say why.

    Raises
    ------
    InputError
        If an argument, a file or a setting is wrong.

    Examples
    --------
    >>> import quaketensor
    >>> result = quaketensor.solve("demo/scenario/regional", method="regional")
    >>> result.grade, round(result.preferred.mw, 1)
    ('A', 5.2)
    """
    check_method(method)
    band_hz = _band(usable_band_hz)
    with quietly() as warnings:
        chosen = settings_of(settings)
        if not isinstance(stream, str | os.PathLike):
            bundle = bundle_of(stream, inventory, event, unit)
        elif inventory is None and event is None:
            bundle = read_bundle(Path(stream), unit=unit)
        else:
            raise InputError(
                "give either a bundle's folder alone, or a stream, inventory and event"
            )
        if model is not None:
            bundle = replace(bundle, model=layered_model(model))
        if neighbours is not None:
            trigger = with_neighbours(bundle.trigger, triggers_of(neighbours, "neighbours"))
            bundle = replace(bundle, trigger=trigger)
        chosen = excluding(chosen, _patterns(exclude), bundle, "exclude")
        found = solve_bundle(bundle, chosen, method, band_hz)
        return result_of(found, bundle.trigger, chosen, warnings)


def _band(given: Any) -> tuple[float, float]:
    try:
        low_hz, high_hz = (0, math.inf) if given is None else map(float, given)
        if 0 <= low_hz < high_hz:
            return low_hz, high_hz
    except (TypeError, ValueError):
        pass
    raise InputError(f"usable_band_hz: {given!r} is not (low, high) in Hz, with 0 <= low < high")


def _patterns(given: Any) -> list[str]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    return [str(pattern) for pattern in (given if is_several else [given]) if pattern is not None]
