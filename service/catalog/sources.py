"""Opening a catalog of solutions: the daemon's database, or a folder of results."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path

from pydantic import ValidationError
from sqlalchemy.exc import SQLAlchemyError

from service.config.schema import Settings
from service.errors import InputError
from service.files import read_text, scratch_folder
from service.ingest.bundle_contents import RESULT_FILE
from service.ingest.catalogs.mechanisms import Mechanism
from service.ingest.catalogs.triggers import event_id_of
from service.pipeline.events.association import whereabouts
from service.pipeline.result_file import CATALOG_MECHANISM
from service.publish.documents import Document, has_mw, trigger_from
from service.publish.entries import Standing, summary_of
from service.publish.stored import read_result
from service.store.database import Database, database_url, is_outage
from service.store.tables import Event, EventState, Report, Solution, Status
from solvers.appraisal.grade import Grade

RESULTS = "results"
"""The name of the catalog that reports the events of a folder."""

_FOLDER = "folder"  # the name of a result's folder is an id of its event too
_STATUSES = {Grade.C: Status.REVIEW, Grade.D: Status.UNRELIABLE}


@contextmanager
def opened_catalog(settings: Settings, results: Path | None = None) -> Iterator[Database]:
    """Open the configured database, or a temporary one that holds a folder's `results`, so that
    both are searched and read by the same code."""
    if results is not None:
        paths = result_files(results)
        with scratch_folder() as folder, closing(Database(Settings(data_dir=folder))) as database:
            database.prepare()
            _enter_results(database, paths)
            yield database
        return
    url = database_url(settings)
    if url.get_backend_name() == "sqlite" and not Path(url.database or "").is_file():
        raise InputError(
            f"there is no database {url.database}; name the daemon's configuration, "
            "or a folder of results"
        )
    with closing(Database(settings)) as database:
        database.prepare()
        try:
            yield database
        except SQLAlchemyError as error:
            if not is_outage(error):
                raise
            raise InputError(f"the database {database.name} does not answer") from error


def result_files(folder: Path) -> list[Path]:
    """Return each result.json in a folder, however deep, but not in hidden folders."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    found = sorted(folder.rglob(RESULT_FILE))
    found = [p for p in found if not any(n.startswith(".") for n in p.relative_to(folder).parts)]
    if not found:
        raise InputError(f"{folder} holds no {RESULT_FILE}; solve and reprocess write them")
    return found


def _enter_results(database: Database, paths: list[Path]) -> None:
    seen: dict[str, Path] = {}
    with database.writing() as session:
        for path in paths:
            result = read_result(path)
            event = _event_of(path, result)
            while event.id in seen:  # two bundles of one earthquake
                event.id += "x"
            seen[event.id] = path
            report = Report(catalog=f"{RESULTS} {len(seen)}", time=event.time, trigger={})
            report.public_id = event.trigger["public_id"]
            report.mechanism = _mechanism(path, result)
            by_folder = Report(catalog=f"{_FOLDER} {len(seen)}", time=event.time, trigger={})
            by_folder.public_id = path.absolute().parent.name
            event.reports += [report, by_folder]
            session.add(event)
            session.flush()


def _mechanism(path: Path, result: Document) -> Document | None:
    try:
        stated = result.get(CATALOG_MECHANISM)
        return Mechanism.model_validate(stated).model_dump(mode="json") if stated else None
    except ValidationError:
        raise InputError(f"{path}: its {CATALOG_MECHANISM} is damaged") from None


def _event_of(path: Path, result: Document) -> Event:
    """A result of grade A or B counts as published, since a daemon would publish it."""
    trigger, written_at = trigger_from(result["trigger"]), path.stat().st_mtime
    event = Event(
        id=event_id_of(trigger),
        state=EventState.PLANNED,
        time=trigger.time,
        **whereabouts(trigger),
        depth_km=trigger.depth_km,
        magnitude=trigger.magnitude,
        catalog=RESULTS,
        trigger=trigger.model_dump(mode="json"),
        updated_at=written_at,
        status=Status.UNSOLVED,
        reason=result.get("reason", ""),
    )
    if result["status"] != "solved":
        return event
    grade = Grade(result["grade"])
    event.status, event.grade = _STATUSES.get(grade, Status.PUBLISHED), grade
    event.preferred_version, event.mw = 1, result["mw"] if has_mw(result) else None
    if grade.is_publishable:
        event.is_published, event.announced_version, event.announced_at = True, 1, written_at
        event.standing = asdict(Standing(1, grade))
    solution = Solution(
        version=1,
        job_id=0,
        created_at=written_at,
        **{name: result[name] for name in ("method", "grade", "mw", "depth_km")},
        summary=summary_of(result, result["trigger"]),
        quakeml=read_text(path.with_name("solution.xml")),
        result={},
        waveforms=[],
        provenance={},
    )
    event.solutions.append(solution)
    return event
