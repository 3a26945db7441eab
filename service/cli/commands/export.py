"""The export and bulletin commands."""

import math
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from service.catalog.period import period_of
from service.catalog.reading import entries_for
from service.catalog.selection import Selection
from service.catalog.sources import opened_catalog
from service.cli.terminal import required_settings
from service.config.loading import load_settings
from service.config.schema import Settings
from service.errors import InputError
from service.files import write_atomically
from service.publish.entries import Entry, State
from service.publish.formats.registry import BY_SUFFIX, FORMATS, Format
from service.web.bulletin.page import bulletin_page
from service.web.bulletin.pdf import bulletin_pdf


def export_selection(
    selection: Selection,
    out: Path | None,
    name: str | None,
    results: Path | None,
    config: Path | None,
) -> None:
    kind, settings, states = _format(name, out), _settings(config, results), Counter[State]()

    def counted(entries: Iterable[Entry]) -> Iterator[Entry]:
        for entry in entries:
            states[entry.state] += 1
            yield entry

    with opened_catalog(settings, results) as database:
        pieces = kind.stream(counted(entries_for(kind, database, selection)), settings.publisher)
        if out:
            _write(out, pieces)
        else:
            _print(pieces)
    left_out = states.pop(State.WITHDRAWN, 0) if kind.needs_moment else 0
    counts = ", ".join(f"{count} {state}" for state, count in sorted(states.items()))
    print(f"Solutions written: {counts or 'none match'}.", file=sys.stderr)
    if left_out:
        print(f"Left out: {left_out} withdrawn, which {kind.title} cannot mark.", file=sys.stderr)


def write_bulletin(
    selection: Selection,
    out: Path,
    title: str | None,
    azimuth_deg: float | None,
    results: Path | None,
    config: Path | None,
) -> None:
    if azimuth_deg is not None and math.isnan(azimuth_deg):
        raise InputError("--azimuth takes a number from 0 to 360")
    settings = _settings(config, results)
    with opened_catalog(settings, results) as database:
        period = period_of(database, selection, settings.publisher.agency, azimuth_deg, title)
    _write(out / "bulletin.html", [bulletin_page(period).encode()])
    _write(out / "bulletin.pdf", [bulletin_pdf(period)])
    print(f"{period.title}. {period.sentences[0]}")
    print(f"See {out / 'bulletin.html'} and {out / 'bulletin.pdf'}")


def _settings(config: Path | None, results: Path | None) -> Settings:
    return load_settings(config) if results else required_settings(config)


def _format(name: str | None, out: Path | None) -> Format:
    known = BY_SUFFIX | {str(key): each for key, each in FORMATS.items()}
    word = (name or (out.suffix[1:] if out else "csv")).lower()
    if word not in known:
        cause = f"{name!r} is no format" if name else f"the suffix of {out} names no format"
        raise InputError(f"{cause}; --format takes {', '.join(FORMATS)}")
    return known[word]


def _write(path: Path, pieces: Iterable[bytes]) -> None:
    try:
        write_atomically(path, pieces)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _print(pieces: Iterable[bytes]) -> None:
    try:
        sys.stdout.buffer.writelines(pieces)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit from None
    except OSError as error:
        raise InputError(f"cannot write to standard output: {error.strerror}") from None
