"""Phase-velocity maps, from tables of latitude, longitude and anomaly."""

import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from service.config.schema import PhaseMapSettings
from service.errors import InputError
from service.files import decode, read_bytes
from service.ingest.earth.number_tables import cells_of, parse_numbers
from solvers.arrays import Array
from solvers.earth.phase_maps import PhaseMap, SmoothField

_MAX_CELLS = 1_100_000  # a quarter-degree grid
_MAX_ANOMALY_PERCENT = 40.0
_NAMES = ("lat", "lon", "dc", "dq")


def load_phase_map(settings: PhaseMapSettings) -> PhaseMap:
    fields = _fitted(read_bytes(settings.file), settings.file, settings.max_degree)
    return PhaseMap(settings.wave, settings.period_s, settings.mean_km_s, *fields)


@lru_cache(maxsize=32)
def _fitted(data: bytes, path: Path, max_degree: int) -> tuple[SmoothField, SmoothField | None]:
    try:
        latitudes, longitudes, percent = parse_map(decode(data, str(path), "replace"))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    anomaly, *loss = (SmoothField.fit(latitudes, longitudes, p / 100, max_degree) for p in percent)
    return anomaly, loss[0] if loss else None


def parse_map(text: str) -> tuple[Array, Array, Array]:
    """Latitudes, longitudes and values as [column, latitude, longitude]. Raises ValueError."""
    rows = _rows(text)
    if (abs(rows[:, 0]) > 90).any():
        raise ValueError("a latitude is beyond 90; the columns are lat, lon, dc_percent")
    if (worst := abs(rows[:, 2]).max()) > _MAX_ANOMALY_PERCENT:
        raise ValueError(f"an anomaly is {worst:g}; they are in percent of the mean")
    if rows[:, 2].min() > 1:
        raise ValueError("every value is above 1; give anomalies in percent, not velocities")
    latitudes, row = np.unique(rows[:, 0], return_inverse=True)
    longitudes, column = np.unique((rows[:, 1] % 360).round(6), return_inverse=True)
    steps = np.diff(longitudes, append=longitudes[0] + 360)
    if (
        len(latitudes) < 4
        or np.ptp(steps) > 1e-3
        or np.diff([-90, *latitudes, 90]).max() > 2 * steps[0]
    ):
        raise ValueError("the cells must cover the globe in even steps of longitude")
    values = np.full((rows.shape[1] - 2, len(latitudes), len(longitudes)), np.nan)
    values[:, row, column] = rows[:, 2:].T
    for at, meridian in np.argwhere(np.isnan(values[0]))[:1]:
        longitude = (longitudes[meridian] + 180) % 360 - 180
        raise ValueError(f"no row has latitude {latitudes[at]:g} and longitude {longitude:g}")
    return latitudes, longitudes, values


def _rows(text: str) -> Array:
    """In the order of `_NAMES`."""
    lines = text.split("\n")
    if re.fullmatch(r"lat\w*,lon\w*,dc\w*(,dq\w*)?", lines[0]) and 2 < len(lines) < _MAX_CELLS:
        with suppress(ValueError):  # the clean form is read many times faster
            rows = np.loadtxt(lines[1:], delimiter=",", comments=None, ndmin=2)
            if rows.shape[1] == lines[0].count(",") + 1 and np.isfinite(rows).all():
                return rows
    table = parse_numbers(
        text, _MAX_CELLS, unwanted=lambda line: [i for i, k in enumerate(_keys(line)) if not k]
    )
    keys = next(filter(None, map(_keys, reversed(table.preamble))), None)
    if not table.rows:
        raise ValueError("it holds no cells")
    names = [key for key in keys if key] if keys else _NAMES[: max(len(table.rows[0].values), 3)]
    if "dc" not in names:
        raise ValueError("no column is named dc_percent")
    for row in table.rows:
        if len(row.values) != len(names):
            raise ValueError(
                f"line {row.line}: expected {len(names)} numbers, not {len(row.values)}"
            )
    return np.array([row.values for row in table.rows])[
        :, [names.index(n) for n in _NAMES if n in names]
    ]


def _keys(line: str) -> list[str]:
    """Which of `_NAMES` each cell of a header is, or nothing if the line is no header."""
    cells = [cell.lower() for cell in cells_of(line.lstrip("#/! "))]
    keys = [next((name for name in _NAMES if cell.startswith(name)), "") for cell in cells]
    return keys if "lat" in keys and "lon" in keys else []
