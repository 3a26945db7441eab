"""What is sent, and the error when it is not taken."""

from dataclasses import dataclass

from service.publish.entries import Entry


class PushError(Exception):
    """The receiver did not take the notice."""


@dataclass(frozen=True)
class Notice:
    """`kind` is published, revised or retracted. `sequence` counts an event's notices from one."""

    kind: str
    sequence: int
    entry: Entry
    replaced: Entry | None = None
    """The version that it takes the place of."""

    @property
    def key(self) -> str:
        """The same on every attempt, so that a receiver can drop repeats."""
        return f"{self.entry.event_id}.{self.sequence:04d}"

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
