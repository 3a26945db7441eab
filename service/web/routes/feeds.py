"""Feeds of the latest published solutions, and downloads of single ones."""

from collections.abc import Callable, Sequence

from fastapi import APIRouter, HTTPException, Request, Response
from sqlalchemy import and_, func, or_, select
from sqlalchemy.orm import Session

from service.catalog.selection import Selection
from service.config.outputs import FigureFormat
from service.pipeline.events.publication import current_standing, entry_as_it_stands
from service.publish.documents import has_mw
from service.publish.entries import Entry
from service.publish.figures import FIGURE_TYPES, figure_file, remark_on
from service.publish.formats.atom import atom
from service.publish.formats.registry import BY_SUFFIX, FORMATS, Format
from service.store.tables import Event
from service.web import queries
from service.web.context import Here, Site, stamp_of, unless_unchanged
from service.web.filters import described, wanted_by
from service.web.routes.fdsnws import MAX_EVENTS
from service.web.without_mw import NOT_ASKED, WithoutMw

router = APIRouter()


def format_of(suffix: str) -> Format:
    if suffix not in BY_SUFFIX:
        raise HTTPException(404, f"the formats are {', '.join(BY_SUFFIX)}")
    return BY_SUFFIX[suffix]


def _feed(
    site: Site,
    request: Request,
    media_type: str,
    write: Callable[[Sequence[Entry]], bytes],
    needs_mw: bool = False,
) -> Response:
    wanted = wanted_by(request, Selection, is_strict=False)
    without_mw = wanted.without_mw and not needs_mw
    with site.database.reading() as session:
        state = _sequences(session, wanted, without_mw, site.settings.web.feed_events)
        modified_at = session.scalar(select(func.max(Event.announced_at)))

        def answer() -> Response:
            entries = queries.announced(session, list(state), without_mw)
            return Response(write(entries), media_type=media_type)

        # A date counts whole seconds, and so is no proof until its second is over.
        is_settled = modified_at is not None and site.status.clock() >= int(modified_at) + 1
        stamp = stamp_of(state, modified_at, site.settings.publisher)
        return unless_unchanged(request, stamp, answer, modified_at if is_settled else None)


def _sequences(
    session: Session, wanted: Selection, without_mw: bool, usual_count: int
) -> dict[str, int]:
    """Return the number of the last notice about each of the feed's events."""
    query = select(Event.id, Event.sequence).where(Event.sequence > 0, *wanted.on_events(session))
    if on_solutions := wanted.on_solutions():  # whoever has read it must hear of its withdrawal
        query = query.where(or_(and_(*on_solutions), ~Event.is_published))
    if wanted.status:
        query = query.where(Event.status.in_(wanted.status))
    if not without_mw:
        query = query.where(~Event.is_mechanism_only)
    has_a_start = wanted.model_fields_set & {"starttime", "updatedafter", "month", "sequence"}
    most = max(MAX_EVENTS, usual_count)
    count = min(wanted.limit or (most + 1 if has_a_start else usual_count), most + 1)
    found = dict(session.execute(wanted.in_order(query, usual="time").limit(count)).all())
    if len(found) > most:
        raise HTTPException(413, f"more than {most} events match; /export.SUFFIX has no limit")
    return found


@router.get("/feeds/atom.xml", response_class=Response, openapi_extra=described(Selection))
def atom_feed(site: Here, request: Request) -> Response:
    """The latest published events as Atom, withdrawn ones included."""
    publisher, url = site.settings.publisher, site.url(request)
    return _feed(site, request, "application/atom+xml", lambda found: atom(found, publisher, url))


@router.get("/feeds/quakeml.xml", response_class=Response, openapi_extra=described(Selection))
def quakeml_feed(site: Here, request: Request) -> Response:
    """The same as QuakeML."""
    return other_feed(site, request, FORMATS["quakeml"].suffix)


@router.get("/feeds/events.{suffix}", response_class=Response, openapi_extra=described(Selection))
def other_feed(site: Here, request: Request, suffix: str) -> Response:
    """The same in any format."""
    kind, publisher = format_of(suffix), site.settings.publisher
    return _feed(
        site,
        request,
        kind.media_type,
        lambda found: kind.write(found, publisher),
        kind.needs_moment,
    )


@router.get("/events/{event_id}/figure.{suffix}", response_class=Response)
def figure(
    site: Here, request: Request, event_id: str, suffix: FigureFormat, version: int | None = None
) -> Response:
    """One solution on one page, as `png`, `svg` or `pdf`; by default the preferred one."""
    with site.database.reading() as session:
        event = queries.get_event(session, event_id)
        solution = queries.get_solution(event, version)
        standing = current_standing(event, solution)
        is_published = event.is_published and event.announced_version == solution.version
        result, waveforms = queries.result_as_it_stands(event, solution), solution.waveforms
    remark = remark_on(event_id, standing, is_published)

    def answer() -> Response:
        name = f'inline; filename="{event_id}.v{solution.version}.{suffix}"'
        content = figure_file(result, waveforms, suffix, remark)
        return Response(content, 200, {"Content-Disposition": name}, FIGURE_TYPES[suffix])

    return unless_unchanged(request, stamp_of(remark, standing, suffix), answer)


@router.get("/events/{event_id}/solution.{suffix}", response_class=Response)
def download(
    site: Here,
    event_id: str,
    suffix: str,
    version: int | None = None,
    without_mw: WithoutMw = False,
) -> Response:
    """One solution in any format, published or not; by default the preferred one."""
    kind = format_of(suffix)
    with site.database.reading() as session:
        event = queries.get_event(session, event_id)
        solution = queries.get_solution(event, version)
        entry = entry_as_it_stands(event, solution)
    if kind.needs_moment and not has_mw(entry.summary):
        raise HTTPException(404, f"the solution has no Mw, which {kind.title} cannot do without")
    if not (has_mw(entry.summary) or without_mw or version):
        raise HTTPException(404, NOT_ASKED)
    if not (content := kind.write([entry], site.settings.publisher)):
        raise HTTPException(410, f"{entry.standing.withdrawal}, which {kind.title} cannot express")
    name = f'inline; filename="{event.id}.v{solution.version}.{kind.suffix}"'
    headers = {"Content-Disposition": name, "Quaketensor-State": entry.state}
    return Response(content, 200, headers, kind.media_type)
