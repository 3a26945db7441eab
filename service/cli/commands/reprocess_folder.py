"""The reprocess command for a folder of bundles: `solve` for each, in processes of low priority."""

import json
import os
import shutil
import subprocess
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path

from service.cli.terminal import counter, interrupted, make_folder, stop_signal, write_files
from service.config.loading import load_settings
from service.errors import InputError, some_of
from service.ingest.bundle_contents import RESULT_FILE, SOLUTION_FILES
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.fingerprints import (
    read_inputs,
    result_digest,
    settings_digest,
    software_digest,
)
from service.pipeline.result_file import CATALOG_MECHANISM
from service.publish.documents import Document
from service.publish.formats.csv_table import csv_text
from service.publish.result_rows import COLUMNS, result_row

SUMMARY_FILE = "summary.csv"

_STAMP_FILE, _STALE_FOLDER = ".inputs.json", ".stale"
_LOOK_S = 0.3
_CAUSES = {
    "result": "with a result of unknown origin",
    "software": "for other software",
    "settings": "for other settings or models",
    "bundle": "for a changed bundle",
}


@dataclass(frozen=True)
class _Work:
    """One bundle. `inputs` are the digests of what its result must have been made from."""

    bundle: Path
    out: Path
    inputs: dict[str, str]
    triggers: list[Trigger]

    def stored(self) -> Document | None:
        result = _json(self.out / RESULT_FILE)
        return result if "status" in result else None

    def why_stale(self) -> str:
        """Return nothing if its result is current, or if there is none."""
        if not (self.out / RESULT_FILE).exists():
            return ""
        stamp, wanted = _json(self.out / _STAMP_FILE), self._stamp(self.stored() or {})
        return next((words for key, words in _CAUSES.items() if stamp.get(key) != wanted[key]), "")

    def stamp(self, result: Document) -> None:
        write_files(self.out, {_STAMP_FILE: json.dumps(self._stamp(result))})
        shutil.rmtree(self.out / _STALE_FOLDER, ignore_errors=True)

    def _stamp(self, result: Document) -> dict[str, str]:
        return self.inputs | {"result": result_digest(result, without=[CATALOG_MECHANISM])}

    def set_aside(self) -> None:
        """Where no reader takes it for new, and where it is not lost if the new solve fails."""
        make_folder(stale := self.out / _STALE_FOLDER)
        try:
            for name in (*SOLUTION_FILES, RESULT_FILE):
                if (self.out / name).exists():
                    (self.out / name).replace(stale / name)
        except OSError as error:
            raise InputError(f"cannot write to {self.out}: {error.strerror}") from None

    def renew_mechanism(self, result: Document) -> None:
        """The catalog's mechanism has no part in solving, so it may change in a kept result."""
        own = (each for each in self.triggers if each.public_id == result["trigger"]["public_id"])
        mechanism = next((each.mechanism for each in own if each.mechanism), None)
        renewed = {name: value for name, value in result.items() if name != CATALOG_MECHANISM}
        if mechanism:
            renewed[CATALOG_MECHANISM] = mechanism.model_dump(mode="json")
        if self.triggers and renewed != result:
            write_files(self.out, {RESULT_FILE: json.dumps(renewed, indent=1) + "\n"})


def reprocess_folder(folder: Path, out: Path, jobs: int | None, config: Path | None) -> int:
    bundles = [
        path for path in sorted(folder.glob("[!.]*")) if path.is_dir() and not _holds(path, out)
    ]
    if not bundles:
        raise InputError(f"{folder} holds no folders; give the one that the bundles are in")
    settings = load_settings(config)
    make_folder(out)
    os.nice(settings.workers.reprocess_niceness)
    shared = {
        "software": software_digest(),
        "settings": settings_digest(settings, is_for_bundles=True),
    }
    works = [_work(bundle, out / bundle.name, shared) for bundle in bundles]
    causes = _set_stale_aside(works, out)
    kept = {work.bundle.name: result for work in works if (result := work.stored())}
    for work in (work for work in works if work.bundle.name in kept):
        work.renew_mechanism(kept[work.bundle.name])
    options, stop = ["--config", str(config)] if config else [], stop_signal()
    with counter("bundles") as show, ThreadPoolExecutor(jobs or settings.workers.processes) as pool:
        due = (work for work in works if work.bundle.name not in kept)
        futures = {work.bundle.name: pool.submit(_solved, work, options, stop) for work in due}
        while unfinished := wait(futures.values(), _LOOK_S).not_done:
            show(len(works) - len(unfinished), len(works))
        show(len(works), len(works))
    if stop.is_set():
        return interrupted()
    results = kept | {name: future.result() for name, future in futures.items()}
    rows = {bundle.name: result_row(results[bundle.name]) for bundle in bundles}
    table = [[name, *row.values(), name in kept] for name, row in rows.items()]
    write_files(out, {SUMMARY_FILE: csv_text(("bundle", *COLUMNS, "was_kept"), table)})
    return _report(rows, len(kept), causes, out)


def _holds(folder: Path, inner: Path) -> bool:
    return inner.resolve().is_relative_to(folder.resolve())


def _json(path: Path) -> Document:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def _work(bundle: Path, out: Path, shared: dict[str, str]) -> _Work:
    digest, triggers = read_inputs(bundle)
    return _Work(bundle, out, shared | {"bundle": digest}, triggers)


def _set_stale_aside(works: list[_Work], out: Path) -> Counter[str]:
    """All at once, so that an interruption leaves no old result among the new ones."""
    causes: Counter[str] = Counter()
    for work in works:
        if not (cause := work.why_stale()):
            continue
        if not any(work.bundle.iterdir()):
            print(f"{work.bundle.name}: its bundle is empty, so its earlier result is kept")
        else:
            work.set_aside()
            (out / SUMMARY_FILE).unlink(missing_ok=True)
            causes[cause] += 1
    return causes


def _solved(work: _Work, options: list[str], stop: threading.Event) -> Document:
    """`solve` writes result.json last, so a bundle that has one is done."""
    if stop.is_set():
        return {}
    command = [sys.executable, "-P", "-m", "service", "solve", str(work.bundle.absolute())]
    with subprocess.Popen(
        [*command, "--out", str(work.out.absolute()), *options],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as process:
        while True:
            try:
                last_words = process.communicate(timeout=_LOOK_S)[1].strip().rpartition("\n")[2]
                break
            except subprocess.TimeoutExpired:
                if stop.is_set():
                    process.terminate()
    if result := work.stored():
        work.stamp(result)
        return result
    reason = f"{last_words.removeprefix('quaketensor: ')} (exit code {process.returncode})"
    return {"status": "failed", "reason": reason}


def _report(rows: dict[str, Document], kept: int, causes: Counter[str], out: Path) -> int:
    statuses = Counter(row["status"] for row in rows.values())
    for name, row in rows.items():
        if row["status"] == "failed":
            print(f"{name}: {row['reason']}")
    found = (path.parent.name for path in sorted(out.glob(f"[!.]*/{RESULT_FILE}")))
    if strays := [name for name in found if name not in rows]:
        print(f"{out} also holds results without a bundle, which may be stale: {some_of(strays)}")
    why = ", ".join(f"{count} {cause}" for cause, count in causes.items())
    print(f"{kept} kept from an earlier run, {len(rows) - kept} run anew{why and f' ({why})'}")
    counts = ", ".join(f"{count} {status}" for status, count in sorted(statuses.items()))
    print(f"{counts}; see {out / SUMMARY_FILE}")
    return int("failed" in statuses)
