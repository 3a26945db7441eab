"""From a source to its records."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from obspy import Inventory, Stream, Trace, UTCDateTime
from obspy.core.event import Event
from threadpoolctl import threadpool_limits

from quaketensor._calls import PathLike, number, one_of, quietly, settings_of
from quaketensor._receivers import Receiver, receivers_of
from quaketensor._source import Source, point_source, source_of, start_of
from service.errors import InputError
from service.ingest.earth.models import layered_model
from service.pipeline.execution.tasks import cache_in
from solvers.arrays import Array
from solvers.earth.geometry import Path
from solvers.earth.layered import LayeredModel
from solvers.earth.spherical import prem
from solvers.greens import seismograms
from solvers.greens.cache import ArrayCache
from solvers.greens.interface import FrequencyGrid
from solvers.greens.normal_modes.catalogue import DEFAULT_MAX_HZ, HIGHEST_MAX_HZ, mode_catalogue
from solvers.greens.seismograms import PointSource, Sampling
from solvers.greens.wavenumber.integration import CompleteWavefield
from solvers.records.traces import zrt_axes

if TYPE_CHECKING:
    from quaketensor._results import Result, Solution

_MOTIONS = ("displacement", "velocity", "acceleration")
_BAND_CODES = ((80, "H"), (10, "B"), (1.01, "M"), (0.3, "L"), (0.03, "V"), (0, "U"))
_LOWEST_MAX_HZ = 0.002
_FARTHEST_LAYERED_KM = 2000.0
_MOST_FREQUENCIES = 8192  # the time grows with their square
_MOST_PERIODS = 6000  # of max_hz, that so many frequencies hold
_LONGEST_GLOBAL_S = 12 * 3600.0
_MOST_SAMPLES = 10**8  # in all
_MOST_COMPUTED, _MOST_COMPUTED_PER_TRACE = 10**9, 5 * 10**7  # samples, before the traces are cut


def synthetics(
    source: "Source | Solution | Result | Event",
    receivers: Inventory | Iterable[tuple[float, float]],
    *,
    model: PathLike | Iterable[Sequence[float]] = "continental",
    motion: Literal["displacement", "velocity", "acceleration"] = "displacement",
    components: Literal["ZRT", "ZNE"] = "ZRT",
    sampling_rate_hz: float = 1.0,
    length_s: float | None = None,
    max_hz: float | None = None,
    spherical: bool = True,
    settings: PathLike | Mapping[str, Any] | None = None,
) -> Stream:
    """Compute the ground motion of a point source, in m, m/s or m/s^2.

    A layered model gives the complete wavefield by wavenumber integration, with near field and
    static offset. PREM gives the sum of its normal modes.

    Parameters
    ----------
    source
        Or a `Solution`, a `Result`, or an ObsPy event that has a moment tensor or a fault plane.
    receivers
        An inventory, for each of its stations, or pairs of distance in km and azimuth in degrees.
        They stand on the solid surface of the model, whatever their elevation.
    model
        "prem", or a layered Earth as for `solve`. Its last layer is the half-space.
    motion
        What the traces hold.
    components
        R points away from the source, and T lies 90 degrees clockwise from R.
    sampling_rate_hz
        Of the traces, which start at the source's `time`.
    length_s
        From the first sample to the last. By default, until the model's slowest waves have passed.
    max_hz
        The spectrum is whole up to 0.8 of this, and fades to nothing at it, with no delay. By
        default half the sampling rate, and in PREM at most 0.025; there it may be up to 0.034.
    spherical
        Whether a layered model is corrected for the Earth's curvature.
    settings
        As for `solve`. Only `cache_dir` matters, which keeps the modes of PREM.

    Returns
    -------
    Stream
        Three traces for each receiver, in order. Their `stats` add `distance` in m, `azimuth_deg`,
        and for a station `back_azimuth` and `coordinates`.

    Raises
    ------
    InputError
        If an argument is wrong, or asks for more than the engine can do.

    Examples
    --------
    >>> import quaketensor
    >>> source = quaketensor.Source.from_fault(0, 90, 0, mw=5, depth_km=10)
    >>> stream = quaketensor.synthetics(source, [(100, 0), (200, 45)], length_s=120)
    >>> len(stream), stream[2].id, stream[2].stats.npts
    (6, 'XX.R001..LXT', 121)
    """
    derivative = one_of("motion", motion, _MOTIONS)
    one_of("components", components, ("ZRT", "ZNE"))
    rate_hz = number("sampling_rate_hz", sampling_rate_hz, 2 * _LOWEST_MAX_HZ, 10_000)
    is_global = isinstance(model, str) and model.lower() == "prem"
    with quietly(), threadpool_limits(1):
        cache = cache_in(settings_of(settings).cache_dir)
        given = source_of(source)
        point, places = point_source(given), receivers_of(receivers, given, is_global)
        if is_global and components == "ZNE" and places[0].place is None:
            raise InputError("components: on a sphere, north and east need an inventory's places")
        paths = [receiver.path for receiver in places]
        top_hz = _top_hz(max_hz, rate_hz, is_global)
        layers = None if is_global else layered_model(model)
        if length_s is None:
            length_s = _default_length_s(point, paths, top_hz, layers)
        length_s = number(
            "length_s", length_s, 1 / rate_hz, _MOST_SAMPLES / (3 * len(paths) * rate_hz)
        )
        sampling = Sampling(round(length_s * rate_hz) + 1, 1 / rate_hz, top_hz, derivative)
        if layers is None:
            series = _in_prem(point, paths, sampling, cache)
        else:
            series = _in_layers(point, paths, sampling, layers, spherical)
        return Stream(
            [
                trace
                for receiver, zrt in zip(places, series, strict=True)
                for trace in _traces(receiver, zrt, components, start_of(given), rate_hz)
            ]
        )


def _top_hz(given: float | None, rate_hz: float, is_global: bool) -> float:
    if given is None:
        return min(rate_hz / 2, DEFAULT_MAX_HZ if is_global else math.inf)
    highest_hz = min(rate_hz / 2, HIGHEST_MAX_HZ if is_global else math.inf)
    return number("max_hz", given, _LOWEST_MAX_HZ, highest_hz)


def _default_length_s(
    source: PointSource, paths: list[Path], max_hz: float, model: LayeredModel | None
) -> float:
    farthest_km = max(path.distance_km for path in paths)
    length_s = seismograms.passage_s(source, farthest_km, max_hz, is_global=model is None)
    if model and length_s * max_hz < _MOST_PERIODS:
        length_s += seismograms.soft_layers_delay_s(model, farthest_km, max_hz)
        length_s = min(length_s, _MOST_PERIODS / max_hz)
    return math.ceil(length_s)


def _check_size(grid: FrequencyGrid, paths: list[Path]) -> None:
    most = min(_MOST_COMPUTED / (3 * len(paths)), _MOST_COMPUTED_PER_TRACE)
    if grid.samples > most:
        raise InputError(
            f"sampling_rate_hz: {1 / grid.interval_s:g} Hz is too much for the "
            f"{grid.samples * grid.interval_s:.0f} s that must be computed at each receiver; give "
            f"at most {0.9 * most / (grid.samples * grid.interval_s):.3g}, or a higher max_hz"
        )


def _in_prem(
    source: PointSource, paths: list[Path], sampling: Sampling, cache: ArrayCache
) -> Array:
    number("length_s", (sampling.samples - 1) * sampling.interval_s, 0, _LONGEST_GLOBAL_S)
    _check_size(seismograms.whole_earth_grid(source, sampling), paths)
    # Two catalogues serve every band, and `solve` uses the smaller one too.
    listed_hz = DEFAULT_MAX_HZ if sampling.max_hz <= DEFAULT_MAX_HZ else HIGHEST_MAX_HZ
    catalogue = mode_catalogue(prem(), listed_hz, cache)
    return seismograms.whole_earth_seismograms(catalogue, source, paths, sampling)


def _in_layers(
    source: PointSource, paths: list[Path], sampling: Sampling, model: LayeredModel, spherical: bool
) -> Array:
    farthest_km = max(path.distance_km for path in paths)
    if farthest_km > _FARTHEST_LAYERED_KM:
        raise InputError(
            f"receivers: one is {farthest_km:.0f} km away, and a layered model holds to "
            f"{_FARTHEST_LAYERED_KM:.0f} km; use model='prem'"
        )
    if source.depth_km < model.water_depth_km:
        raise InputError(
            f"depth_km: the source is in the model's {model.water_depth_km:g} km of water"
        )
    grid = seismograms.layered_grid(source, farthest_km, sampling)
    if (period_s := grid.samples * grid.interval_s) * sampling.max_hz > _MOST_FREQUENCIES:
        raise InputError(
            f"max_hz: {sampling.max_hz:g} Hz is too much for so long or so distant a record; "
            f"give at most {0.95 * _MOST_FREQUENCIES / period_s:.2g}"
        )
    _check_size(grid, paths)
    engine = CompleteWavefield(model, spherical=bool(spherical))
    return seismograms.layered_seismograms(engine, source, paths, sampling)


def _traces(
    receiver: Receiver, zrt: Array, components: str, start: UTCDateTime, rate_hz: float
) -> list[Trace]:
    path, place = receiver.path, receiver.place
    rows = zrt if components == "ZRT" else (zrt_axes(path.radial_deg).T @ zrt)[[2, 0, 1]]
    band = next(code for lowest_hz, code in _BAND_CODES if rate_hz >= lowest_hz)
    header = {
        "network": receiver.network,
        "station": receiver.station,
        "starttime": start,
        "sampling_rate": rate_hz,
        "distance": 1e3 * path.distance_km,
        "azimuth_deg": path.azimuth_deg,
    }
    if place:
        header["back_azimuth"] = (path.radial_deg + 180) % 360
        header["coordinates"] = {"latitude": place.latitude, "longitude": place.longitude}
    return [
        Trace(np.ascontiguousarray(row, float), header | {"channel": f"{band}X{letter}"})
        for letter, row in zip(components, rows, strict=True)
    ]
