"""The solve command for phase files: a result for each of their events, and a table of all."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from service.cli.terminal import counter, make_folder
from service.errors import InputError
from service.files import write_atomically
from service.ingest.bundles import Bundle
from service.publish.documents import Document, for_readers
from service.publish.formats.csv_table import csv_text

SUMMARY_FILE = "summary.csv"

_OF_THE_ORIGIN = ("time", "latitude", "longitude", "depth_km", "magnitude")
_OF_THE_PLANE = ("strike_deg", "dip_deg", "rake_deg")
_OF_THE_FIT = ("count", "disagreeing", "misfit", "distribution_ratio")
_COLUMNS = (
    *("event", "status", "grade", *_OF_THE_ORIGIN, *_OF_THE_PLANE, "kagan_90_deg"),
    *("first_motions", *_OF_THE_FIT[1:], "azimuthal_gap_deg", "mechanisms", "reason"),
)


def solve_each(
    bundles: dict[str, Bundle], out: Path, solve_into: Callable[[Bundle, Path], Document]
) -> bool:
    """Returns whether any event was solved."""
    folders = {event_id: re.sub(r"[^A-Za-z0-9_-]", "_", event_id)[:100] for event_id in bundles}
    for name, count in Counter(map(str.lower, folders.values())).most_common(1):
        if count > 1:
            raise InputError(f"{count} events would share the folder {name}; give them other ids")
    rows = []
    with counter("events") as show:
        for event_id, bundle in bundles.items():
            make_folder(out / folders[event_id])
            rows.append(_row(event_id, for_readers(solve_into(bundle, out / folders[event_id]))))
            show(len(rows), len(bundles))
    table = csv_text(_COLUMNS, [list(map(row.get, _COLUMNS)) for row in rows])
    try:
        write_atomically(out / SUMMARY_FILE, table)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    outcomes = Counter(f"of grade {row['grade']}" if "grade" in row else "declined" for row in rows)
    counts = ", ".join(f"{count} {outcome}" for outcome, count in sorted(outcomes.items()))
    print(f"mechanisms without Mw: {counts}; see {out / SUMMARY_FILE}")
    return any("grade" in row for row in rows)


def _row(event_id: str, result: Document) -> Document:
    row = result | {name: result["trigger"][name] for name in _OF_THE_ORIGIN} | {"event": event_id}
    if result["status"] == "declined":
        return row
    fit = result["first_motions"] or {}
    row |= {name: round(result["nodal_planes"][0][name], 1) for name in _OF_THE_PLANE} | fit
    return row | {
        "first_motions": fit.get("count"),
        "mechanisms": len(result["mechanisms"]),
        "reason": "; ".join(result["grade_shortfalls"]),
    }
