"""A solution's beachball alone."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from service.pipeline.events.publication import entry_as_it_stands
from service.publish.figures import BEACHBALL_PX, FIGURE_TYPES, BeachballFormat, beachball_file
from service.web import queries
from service.web.context import Here, stamp_of, unless_unchanged

router = APIRouter()


@router.get("/events/{event_id}/beachball.{suffix}", response_class=Response)
def beachball(
    site: Here,
    request: Request,
    event_id: str,
    suffix: BeachballFormat,
    version: int | None = None,
    size: Annotated[int, Query(ge=16, le=2048)] = BEACHBALL_PX,
) -> Response:
    """One solution's beachball as `png` or `svg`, `size` pixels wide; by default the preferred one."""
    with site.database.reading() as session:
        event = queries.get_event(session, event_id)
        entry = entry_as_it_stands(event, queries.get_solution(event, version))
    name = f"{entry.event_id}.v{entry.standing.version}"
    description = f"{entry.title} ({name}). {entry.caveat}"

    def answer() -> Response:
        result = entry.summary | {"grade": entry.standing.grade}
        content = beachball_file(result, suffix, entry.state, description, size)
        headers = {"Content-Disposition": f'inline; filename="{name}.beachball.{suffix}"'}
        return Response(content, 200, headers, FIGURE_TYPES[suffix])

    return unless_unchanged(request, stamp_of(description, suffix, size), answer)
