"""What an operator must see before deciding. An event is given as `queries.event_in_full` has it."""

from dataclasses import dataclass

from service.pipeline.events.review import DECISIONS
from service.publish.documents import Document, difference, is_imported
from service.store.tables import BY_HAND

_DONE = {
    "confirm": "confirmed",
    "prefer": "chose",
    "reject": "rejected",
    "release": "gave the event back to the automatic choice",
    "import": "is the author of the imported",
}


@dataclass(frozen=True)
class LastDecision:
    """`unread_from` is the position in the review log of the first decision that another operator
    has made since this one's own last, if there is any."""

    entry: Document
    words: str
    unread_from: int | None


def last_decision(event: Document, operator: str | None) -> LastDecision | None:
    """Loading a page is no proof of having read it, so only one's own decision counts as such."""
    decisions = [(n, row) for n, row in enumerate(event["actions"]) if row["action"] in DECISIONS]
    if not decisions:
        return None
    own_last = max((n for n, row in decisions if row["operator"] == operator), default=-1)
    entry = decisions[-1][1]
    subject = entry["detail"] or ("the event" if entry["action"] == "reject" else "")
    return LastDecision(
        entry=entry,
        words=f"{_DONE[entry['action']]} {subject}".strip(),
        unread_from=next((n for n, _ in decisions if n > own_last), None),
    )


def is_removable(event: Document) -> bool:
    return bool(event["catalog"] == BY_HAND)


def counterpart(event: Document, version: int) -> Document | None:
    """Return the version to compare this one with, and under `step` how this one differs from it.

    That is the preferred one. A trial that has just become preferred, for want of an automatic
    solution, is compared with the best of the others.
    """
    rows = {row["version"]: row for row in event["versions"]}
    own = rows.pop(version)
    if version != event["preferred_version"]:
        other = rows[event["preferred_version"]]
        solution, role = other["solution"] | {"grade": event["grade"]}, "preferred"
    else:
        ours = [row for row in rows.values() if not is_imported(row["solution"])]
        if event["review"] or not own["operator"] or not ours:
            return None
        other = min(
            ours, key=lambda row: (row["solution"]["grade"], row["solution"]["kagan_90_deg"])
        )
        solution, role = other["solution"], "the next best"
    step = difference(own["solution"], solution)
    return {"version": other["version"], "solution": solution, "role": role, "step": step}
