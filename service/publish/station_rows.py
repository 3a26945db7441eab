"""A result's traces by station, as pages and figures lay them out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from service.publish.documents import Document

_COLUMNS = {"Z": 1, "R": 2, "N": 2, "1": 2, "T": 3, "E": 3, "2": 3}


@dataclass(frozen=True)
class StationRow:
    """`lines` hold the traces of one kind of wave and band each, which share a scale."""

    name: str
    first: Document
    lines: list[list[Document]]
    variance_reduction: float


def pooled_fit_percent(traces: Sequence[Document]) -> float:
    """Of traces with their samples. As in the whole fit, a trace near a node counts little: each
    has its weight, times its share of the energy of the traces in its band."""
    bands = [(each["component"][2:], str(each.get("band_hz"))) for each in traces]
    energies = np.array(
        [t["peak_m"] ** 2 * np.square(t["observed"], dtype=float).sum() for t in traces]
    )
    shares = energies / np.maximum(
        [energies[[b == own for b in bands]].mean() for own in bands], 1e-300
    )
    says = np.maximum(shares * [each["weight"] for each in traces], 1e-9)
    return float(np.average([each["variance_reduction"] for each in traces], weights=says))


def station_rows(result: Document, waveforms: Sequence[Document]) -> list[StationRow]:
    """There are none without samples, as for a result that was read from its file."""
    if not waveforms:
        return []
    stations: dict[str, dict[str, list[Document]]] = defaultdict(lambda: defaultdict(list))
    for trace, samples in zip(result.get("traces", ()), waveforms, strict=True):
        letter, _, wave = trace["component"].partition(" ")
        placed = trace | samples | {"column": _COLUMNS.get(letter, "auto")}
        stations[trace["station"]][f"{wave} {trace.get('band_hz')}"].append(placed)
    rows = []
    for name, waves in stations.items():
        lines = [sorted(line, key=lambda trace: str(trace["column"])) for line in waves.values()]
        fit = pooled_fit_percent([trace for line in lines for trace in line])
        rows.append(StationRow(name, lines[0][0], lines, fit))
    return sorted(rows, key=lambda row: row.first["distance_km"])
