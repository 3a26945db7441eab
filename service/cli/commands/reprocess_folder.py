"""The reprocess command for a folder of bundles: `solve` for each, in processes of low priority."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from service.cli.terminal import counter, interrupted, make_folder, stop_signal
from service.config.loading import load_settings
from service.errors import InputError
from service.files import write_atomically
from service.publish.formats.csv_table import csv_text

_LOOK_S = 0.3
_COLUMNS = (
    *("status", "method", "grade", "time", "latitude", "longitude", "depth_km", "mw", "mw_sigma"),
    *("kagan_90_deg", "variance_reduction", "reason"),
)


def reprocess_folder(folder: Path, out: Path, jobs: int | None, config: Path | None) -> int:
    """`solve` writes result.json last, so a bundle that has one is done."""
    bundles = [
        path for path in sorted(folder.glob("[!.]*")) if path.is_dir() and not _holds(path, out)
    ]
    if not bundles:
        raise InputError(f"{folder} holds no folders; give the one that the bundles are in")
    settings, stop = load_settings(config), stop_signal()
    make_folder(out)
    os.nice(settings.workers.reprocess_niceness)
    options = ["--config", str(config)] if config else []
    with counter("bundles") as show, ThreadPoolExecutor(jobs or settings.workers.processes) as pool:
        futures = [pool.submit(_result, each, out / each.name, options, stop) for each in bundles]
        while unfinished := wait(futures, _LOOK_S).not_done:
            show(len(futures) - len(unfinished), len(futures))
        show(len(futures), len(futures))
    if stop.is_set():
        return interrupted()
    results = {
        bundle.name: future.result() for bundle, future in zip(bundles, futures, strict=True)
    }
    rows = [[name, *map(result.get, _COLUMNS)] for name, result in results.items()]
    write_atomically(out / "summary.csv", csv_text(("bundle", *_COLUMNS), rows))
    statuses = [result["status"] for result in results.values()]
    for name, result in results.items():
        if result["status"] == "failed":
            print(f"{name}: {result['reason']}")
    counts = ", ".join(f"{statuses.count(status)} {status}" for status in sorted(set(statuses)))
    print(f"{counts}; see {out / 'summary.csv'}")
    return int("failed" in statuses)


def _holds(folder: Path, inner: Path) -> bool:
    return inner.resolve().is_relative_to(folder.resolve())


def _stored(out: Path) -> dict[str, Any] | None:
    try:
        result = json.loads((out / "result.json").read_bytes())
        return {name: result.get(name) for name in _COLUMNS}
    except (OSError, ValueError):
        return None


def _result(bundle: Path, out: Path, options: list[str], stop: threading.Event) -> dict[str, Any]:
    if (result := _stored(out)) or stop.is_set():
        return result or {}
    command = [
        sys.executable,
        "-P",
        "-m",
        "service",
        "solve",
        str(bundle.absolute()),
        "--out",
        str(out.absolute()),
    ]
    with subprocess.Popen(
        command + options,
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
    reason = f"{last_words.removeprefix('quaketensor: ')} (exit code {process.returncode})"
    return _stored(out) or {"status": "failed", "reason": reason}
