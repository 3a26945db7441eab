"""What programs see of a solution that has no Mw: nothing, unless they ask."""

from typing import Annotated

from fastapi import Query
from sqlalchemy import ColumnElement

from service.catalog.selection import Selection
from service.publish.documents import Document, for_readers, has_mw
from service.store.tables import Event, Status

WithoutMw = Annotated[bool, Query(description="Also mechanisms that have no Mw.")]

NOT_ASKED = "there is only a mechanism without an Mw, which without_mw=true shows"
_SOLVED = (Status.PUBLISHED, Status.REVIEW, Status.UNRELIABLE)


def shown_only(wanted: Selection) -> list[ColumnElement[bool]]:
    """An event that is shown as unsolved must not match a grade, or the status it really has."""
    is_about_solutions = wanted.grade is not None or (
        bool(wanted.status) and set(wanted.status) <= set(_SOLVED)
    )
    return [Event.mw.is_not(None)] if is_about_solutions and not wanted.without_mw else []


def shown_event(event: Document, without_mw: bool) -> Document:
    """Unless they are asked for, an event that prefers a solution without an Mw is unsolved."""
    if without_mw:
        return for_readers(event)
    shown = dict(event)
    is_hidden = event["solution"] is not None and not has_mw(event["solution"])
    if is_hidden:
        shown |= dict.fromkeys(("solution", "preferred_version", "grade", "stage"))
        if event["status"] in _SOLVED:
            shown |= {"status": Status.UNSOLVED, "reason": NOT_ASKED}
    if "versions" in event:
        versions = [] if is_hidden else event["versions"]
        shown["versions"] = [each for each in versions if has_mw(each["solution"])]
    return shown


def shown_result(result: Document, without_mw: bool) -> Document:
    """Return a result with only those other solutions that its reader can take."""
    if without_mw:
        return for_readers(result)
    return result | {"other_solutions": list(filter(has_mw, result["other_solutions"]))}
