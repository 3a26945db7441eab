"""From records to the source."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from obspy import Catalog, Inventory, Stream, UTCDateTime
from obspy.core.event import Event, Origin
from pydantic import ValidationError

from quaketensor._calls import PathLike, quietly, settings_of
from quaketensor._results import Result, result_of
from service.errors import InputError
from service.ingest.bundles import read_bundle
from service.ingest.catalogs.neighbours import with_neighbours
from service.ingest.earth.models import layered_model
from service.ingest.in_memory import bundle_of, triggers_of
from service.pipeline.offline import check_method, excluding, solve_bundle
from service.pipeline.planning.overrides import Overrides, component_pattern

_OF_AN_ORIGIN = ("time", "latitude", "longitude", "depth_km", "magnitude")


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
    include: Iterable[str] = (),
    band_hz: tuple[float, float] | None = None,
    tensor: Literal["double-couple", "deviatoric", "full"] | None = None,
    depth_range_km: tuple[float, float] | None = None,
    origin: Origin | Mapping[str, Any] | None = None,
    polarities: Mapping[str, Literal["up", "down", "none"]] | None = None,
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
        Patterns of NET.STA, NET.STA.C or NET.STA.LOC.CHA to leave out. The last letter may be R or T.
    neighbours
        Other earthquakes whose waves may be in the records, or a file that lists them. It may be a
        whole catalog, with the event itself. By default those of the bundle, if it lists any.
    include
        Patterns of channels to use at any distance, against the screening and against `exclude`.
    band_hz
        Fit the records in this band. With this or `tensor`, only one method is run: by default the
        planned one with the most channels.
    tensor
        Hold the source to this kind.
    depth_range_km
        Search the centroid only between these depths.
    origin
        Solve from this origin in place of the catalog's, and look for no other: an ObsPy origin, or
        a dict with any of time, latitude, longitude, depth_km and magnitude.
    polarities
        By NET.STA, the first motion to take in place of the catalog's or ours.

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
    usable_hz = _band(usable_band_hz)
    overrides = _overrides(
        include=_patterns(include, "include"),
        band_hz=band_hz,
        tensor=tensor,
        depth_range_km=depth_range_km,
        polarities={} if polarities is None else polarities,
        **_origin(origin),
    )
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
        chosen = excluding(chosen, _patterns(exclude, "exclude"), bundle, "exclude")
        found = solve_bundle(bundle, chosen, method, usable_hz, overrides=overrides)
        return result_of(found, bundle.trigger, chosen, warnings)


def _band(given: Any) -> tuple[float, float]:
    try:
        low_hz, high_hz = (0, math.inf) if given is None else map(float, given)
        if 0 <= low_hz < high_hz:
            return low_hz, high_hz
    except (TypeError, ValueError):
        pass
    raise InputError(f"usable_band_hz: {given!r} is not (low, high) in Hz, with 0 <= low < high")


def _patterns(given: Any, name: str) -> list[str]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    entries = [str(entry) for entry in (given if is_several else [given]) if entry is not None]
    try:
        return [component_pattern(part) for entry in entries for part in entry.split(",")]
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _origin(given: Any) -> dict[str, Any]:
    if isinstance(given, Origin):
        # Catalogs count from sea level, and no source lies above the model.
        depth_km = None if given.depth is None else max(given.depth / 1e3, 0)
        given = {name: given[name] for name in _OF_AN_ORIGIN[:3]} | {"depth_km": depth_km}
    if not isinstance(given, Mapping | None):
        raise InputError(f"origin: expected an ObsPy Origin or a dict, not {type(given).__name__}")
    values = dict(given or {})
    if unknown := [name for name in values if name not in _OF_AN_ORIGIN]:
        raise InputError(f"origin: {unknown[0]!r} is not one of {', '.join(_OF_AN_ORIGIN)}")
    if values.get("time") is not None:
        try:
            values["time"] = str(UTCDateTime(values["time"]))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"origin: time: {values['time']!r} is not a time") from None
    return values


def _overrides(**given: Any) -> Overrides:
    try:
        return Overrides.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        name, message = problem["loc"][0], problem["msg"].removeprefix("Value error, ")
        within = "origin: " if name in _OF_AN_ORIGIN else ""
        raise InputError(f"{within}{name}: {message[0].lower()}{message[1:]}") from None
