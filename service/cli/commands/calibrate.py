"""The calibrate command."""

from collections.abc import Iterator
from pathlib import Path

from sqlalchemy import select

from service.cli.terminal import make_folder, progress, required_settings, saying_when_compiling
from service.config.loading import load_settings
from service.config.schema import Settings
from service.errors import InputError
from service.files import write_atomically
from service.ingest.bundles import EVENT_FILE, Bundle, read_bundle
from service.pipeline.calibrating import calibrate
from service.pipeline.execution.kept_records import KeptRecords
from service.publish.calibration import (
    MODEL_FILES,
    REPORT_FILE,
    SETTINGS_FILE,
    SOLVED_EVENTS_FILE,
    Calibration,
)
from service.store.database import Database
from service.store.tables import Event, Solution
from service.web.rendering import render
from solvers.methods.regional.settings import NAME

EXIT_NO_GAIN = 3


def calibrate_and_write(
    folders: list[Path], out: Path, config: Path | None, cluster_km: float, max_events: int
) -> int:
    if not cluster_km > 0:
        raise InputError("--cluster-km must be above 0")
    settings = load_settings(config) if folders else required_settings(config)
    in_use = [each.file for each in settings.models] + [
        each.file for each in settings.solved_events
    ]
    for file in filter(None, in_use):
        if file.resolve().parent == out.resolve():
            raise InputError(f"--out: {file} is in use, and could be replaced; give a new folder")
    bundles = _given(folders) if folders else _kept(settings, max_events)
    make_folder(out)
    with progress() as say, saying_when_compiling(say):
        calibration = calibrate(bundles, settings, cluster_km, say)
    _write(calibration, out)
    for name, reason in calibration.unused.items():
        print(f"{name} was not used: {reason}")
    for recommendation in calibration.recommendations():
        print(recommendation)
    advice = (
        f"Wrote {out / SETTINGS_FILE}" if calibration.is_recommended else "Nothing is recommended"
    )
    print(f"{advice}; see {out / REPORT_FILE}")
    return 0 if calibration.is_recommended else EXIT_NO_GAIN


def _given(folders: list[Path]) -> Iterator[tuple[str, Bundle | str]]:
    if missing := [str(folder) for folder in folders if not folder.is_dir()]:
        raise InputError(f"there is no folder {', '.join(missing)}")
    folders = list({folder.resolve(): folder for folder in folders}.values())
    names = [folder.resolve().name for folder in folders]
    pairs = zip(names, folders, strict=True)
    return ((name if names.count(name) == 1 else str(path), _read(path)) for name, path in pairs)


def _kept(settings: Settings, max_events: int) -> Iterator[tuple[str, Bundle | str]]:
    """For each published event, the records of its last regional solution that are still kept."""
    query = select(Solution.event_id, Solution.job_id).join(Event)
    query = query.where(Event.is_published, Solution.method == NAME)
    database = Database(settings)
    kept = KeptRecords(settings.records_dir)
    folders = dict[str, Path]()
    try:
        if database.revisions()[0] is None:
            raise InputError(f"{database.name} is empty; give bundles, or let the daemon run first")
        database.prepare()
        with database.reading() as session:
            rows = session.execute(query.order_by(Event.time.desc(), Solution.version.desc())).all()
    finally:
        database.close()
    for event_id, job_id in rows:
        folder = kept.folder(event_id, job_id)
        if len(folders) < max_events and event_id not in folders and (folder / EVENT_FILE).exists():
            folders[event_id] = folder
    if not folders:
        raise InputError(f"no published event has kept records of a {NAME} solution")
    return ((event_id, _read(folder)) for event_id, folder in folders.items())


def _read(folder: Path) -> Bundle | str:
    """One bad bundle should not cost the minutes that the others took."""
    try:
        return read_bundle(folder)
    except InputError as error:
        return str(error)


def _write(calibration: Calibration, out: Path) -> None:
    """The settings go last, and no file of an earlier run is left to contradict them."""
    files = {
        REPORT_FILE: render("calibration.html", **calibration.document())
    } | calibration.files()
    try:
        for name, content in files.items():
            write_atomically(out / name, content)
        for path in out.glob(MODEL_FILES.format("*")):
            if path.name not in files and path.stem.rpartition("-")[2].isdecimal():
                path.unlink()
        if SOLVED_EVENTS_FILE not in files:
            (out / SOLVED_EVENTS_FILE).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
