import pytest

from service.errors import InputError
from service.ingest.catalogs.event_service import query_ids
from service.ingest.catalogs.triggers import parse_quakeml
from solvers.records.picks import Pick
from tests.support.helpers import make_trigger, quakeml


def test_a_trigger_survives_quakeml_with_its_picks_and_odd_text():
    trigger = make_trigger(
        origin_id="smi:test.catalog/o",
        magnitude_id="smi:test.catalog/m",
        description="<b>Gulf & 'Bay'</b>",
        picks=(Pick("XX.A", "P", 2.5, -1), Pick("XX.A", "S", 4.25)),
    )
    assert parse_quakeml(quakeml(trigger), "test") == [trigger]


def test_an_unlisted_event_type_is_kept_and_a_faulty_event_is_named():
    document = quakeml(make_trigger(event_type="earthquake"))
    odd = document.replace(b">earthquake<", b">outside of network interest<")
    assert parse_quakeml(odd, "test")[0].event_type == "outside of network interest"
    faulty = document.replace(b"38.3", b"138.3")
    with pytest.raises(InputError, match=r"test, line \d+: latitude is 138.3"):
        parse_quakeml(faulty, "test")
    assert parse_quakeml(faulty, "test", skip_faulty=True) == []


@pytest.mark.parametrize(
    "public_id",
    [
        "quakeml:example.org/fdsnws/event/1/query?eventid=ab12&format=quakeml",
        "smi:example.org/fdsnws/event/1/query?eventId=ab12",
        "smi:ISC/evid=ab12",
        "smi:org.example/ab12",
    ],
)
def test_the_query_id_is_found_in_each_providers_public_id(public_id):
    assert query_ids(public_id)[0] == "ab12"


def test_an_event_that_is_listed_unchanged_is_not_read_again():
    last_read = {}
    first, same, revised = (
        parse_quakeml(quakeml(make_trigger(magnitude=each)), "a test", last_read=last_read)[0]
        for each in (2.0, 2.0, 2.1)
    )
    assert same is first
    assert (revised.magnitude, list(last_read.values())) == (2.1, [revised])
