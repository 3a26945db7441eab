import pytest

from service.catalog.comparison.matching import Known, match
from service.config.sources import TriggerSettings
from service.ingest.catalogs.mechanisms import make_mechanism
from service.ingest.references.reference import Reference
from tests.support.helpers import ORIGIN, make_trigger, moved


def ours(name, seconds=0, km=0, size=4.0, **fields):
    place = moved(make_trigger(), km).place
    return Known(name, frozenset([name]), ORIGIN + seconds, place, size, **fields)


def theirs(seconds=0, km=0, mw=4.0, name="theirs", centroid_s=None):
    """Without `seconds`, it has no time."""
    time = None if centroid_s is None else ORIGIN + centroid_s
    mechanism = make_mechanism("test", plane=(0, 90, 0), mw=mw, time=time)
    origin = moved(make_trigger(), km, seconds or 0, name)
    if seconds is None:
        return Reference("test", (name,), mechanism, origin.place, mw)
    return Reference.of(origin, mechanism, "test")


@pytest.mark.parametrize(
    ("events", "references", "expected"),
    [
        # A doublet keeps its order, also if one catalog's clock or model shifts both.
        ([ours("a"), ours("b", 4)], [theirs(4.2), theirs(0.3)], "b a"),
        ([ours("a"), ours("b", 6)], [theirs(2), theirs(8)], "a b"),
        ([ours("a", size=5.5), ours("b", 2)], [theirs(1), theirs(1, mw=5.4)], "b a"),
        # An exact pair is not broken up to make two poor ones.
        ([ours("a"), ours("b", 10)], [theirs(-10), theirs(0)], "- a"),
        ([ours("a")], [theirs(30), theirs(0, km=150)], "- -"),
        # A lone time may be a great earthquake's centroid, but a stated origin is none.
        ([ours("a", size=9), ours("b", 600, size=6)], [theirs(80, km=160, mw=9)], "a"),
        ([ours("a", size=9)], [theirs(80, mw=9, centroid_s=150)], "-"),
        # An id goes first, unless it is only the number of a row.
        ([ours("a"), ours("b", 5)], [theirs(0, name="b"), theirs(4)], "b a"),
        ([ours("1"), ours("b", 86400)], [theirs(86400, name="1")], "b"),
        ([ours("a", is_second_choice=True), ours("b", 1)], [theirs(0)], "b"),
        ([ours("a"), ours("b", 1)], [theirs(0.5)], "?"),
        ([ours("a")], [theirs(-1), theirs(1)], "? ?"),
        # Without a time.
        ([ours("a"), ours("b", 999)], [theirs(None, name="b")], "b"),
        ([ours("a"), ours("b", 999, km=60), ours("c", 99, size=5)], [theirs(None, km=2)], "a"),
        ([ours("a"), ours("b", 999, km=3)], [theirs(None)], "?"),
        ([ours("a")], [theirs(None, mw=5)], "-"),
    ],
)
def test_references_are_matched_one_to_one_or_not_at_all(events, references, expected):
    found = match(references, events, TriggerSettings())
    assert " ".join(m.event_id or ("?" if m.ambiguity else "-") for m in found) == expected


@pytest.mark.parametrize("count", [40, 320])
def test_a_swarm_is_matched_event_by_event(count):
    events = [ours(str(-number), 7 * number) for number in range(count)]
    references = [theirs(7 * number + 0.8) for number in range(count)]
    found = match(references, events, TriggerSettings())
    assert [each.event_id for each in found] == [each.event_id for each in events]
