"""What is sent, and the error when it is not taken."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from service.config.schema import Settings
from service.publish.documents import Document
from service.publish.entries import Entry
from service.publish.formats.bulletin import bulletin

NEEDS_REVIEW = "needs-review"
FOR_GOOD = "refused for good: "  # starts an error that trying again cannot mend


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


def notice_text(notice: Notice, settings: Settings) -> str:
    """The bulletin, and where to see more."""
    site = settings.web.public_url
    link = f"\n{site.rstrip('/')}/events/{notice.entry.event_id}\n" if site else ""
    head = "NEEDS REVIEW. This solution is not published.\n\n" * notice.is_call_for_review
    return head + bulletin(notice.entry) + link
