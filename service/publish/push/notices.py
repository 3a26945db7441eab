"""What is sent, and the error when it is not taken."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from urllib.parse import quote

from service.config.outputs import PLACEHOLDER
from service.config.schema import Settings
from service.publish.catalog_codes import catalog_code
from service.publish.documents import Document
from service.publish.entries import Entry
from service.publish.formats.bulletin import bulletin

NEEDS_REVIEW = "needs-review"
FOR_GOOD = "refused for good: "  # starts an error that trying again cannot mend

_LONGEST_CODE = 100


class PushError(Exception):
    """The receiver did not take the notice."""


@dataclass(frozen=True)
class Notice:
    """`kind` is published, revised, retracted or needs-review. `sequence` counts an event's notices
    from one, and its calls for review apart from them."""

    kind: str
    sequence: int
    entry: Entry
    replaced: Entry | None = None
    """The version that it takes the place of."""
    result: Document = field(default_factory=dict)
    """With `waveforms`, what the figure is drawn from, if the target wants one."""
    waveforms: Sequence[Document] = ()
    former_ids: tuple[str, ...] = ()
    """Every id that a catalog has given the event, if the target names files by one."""

    @property
    def is_call_for_review(self) -> bool:
        return self.kind == NEEDS_REVIEW

    @property
    def key(self) -> str:
        """The same on every attempt, so that a receiver can drop repeats."""
        return f"{self.entry.event_id}.{'review-' * self.is_call_for_review}{self.sequence:04d}"

    @property
    def fields(self) -> dict[str, str]:
        event, sequence = self.entry.event_id, str(self.sequence)
        stage = self.entry.standing.stage
        return {
            "Key": self.key,
            "Kind": self.kind,
            "Event": event,
            "Sequence": sequence,
            "Stage": stage,
        }

    def under(self, public_id: str) -> "Notice":
        """Return the notice with this as the catalog's id of the event."""
        trigger = self.entry.trigger | {"public_id": public_id}
        summary = self.entry.summary | {"trigger": trigger}
        return replace(self, entry=replace(self.entry, summary=summary))

    def under_former_ids(self) -> list["Notice"]:
        return [self.under(public_id) for public_id in self.former_ids]

    def filled(self, template: str, **more: str) -> str:
        values = more | {
            "key": self.key,
            "kind": self.kind,
            "event": self.entry.event_id,
            "version": str(self.entry.standing.version),
            "catalog_code": _as_file_name(catalog_code(self.entry.trigger["public_id"])),
        }
        return PLACEHOLDER.sub(lambda found: values[found[1]], template)

    def file_name(self, template: str, suffix: str) -> str:
        return self.filled(template, suffix=suffix)


def _as_file_name(code: str) -> str:
    """Return others' text as one part of a path, such that two codes never share a name."""
    name = quote(code, safe="", errors="backslashreplace")
    if name.startswith("."):
        name = "%2E" + name[1:]
    if len(name) > _LONGEST_CODE:
        name = f"{name[:_LONGEST_CODE]}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"
    return name


def notice_text(notice: Notice, settings: Settings) -> str:
    """The bulletin, and where to see more."""
    site = settings.web.public_url
    link = f"\n{site.rstrip('/')}/events/{notice.entry.event_id}\n" if site else ""
    head = "NEEDS REVIEW. This solution is not published.\n\n" * notice.is_call_for_review
    return head + bulletin(notice.entry) + link
