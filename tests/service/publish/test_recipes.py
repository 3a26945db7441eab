"""The recipes of docs/delivery.md, loaded from that page and delivered through."""

import email
import email.policy
import io
import os
import re
import tomllib

import obspy
import pytest
from aiosmtpd.controller import Controller
from lxml import etree
from obspy.io.quakeml.core import _validate
from pydantic import ValidationError

from service.ingest.catalogs.triggers import Deletion, Renaming
from service.pipeline.events.outbox import Courier
from service.pipeline.events.review import ReviewDesk
from service.pipeline.metrics import Metrics
from service.web.queries import undelivered
from tests.support.helpers import ORIGIN, make_settings, make_trigger
from tests.support.office import HOSTILE, Office, decision, variant
from tests.support.shared_data import ROOT
from tests.support.tools import free_port

BLOCKS = re.findall(r"(?s)```toml\n(.*?)```", (ROOT / "docs" / "delivery.md").read_text())
ANSS = "{http://anss.org/xmlns/catalog/0.1}"


@pytest.fixture
def database_settings():
    return {}


def named(public_id, **changes):
    return make_trigger(description=HOSTILE, **changes).model_copy(update={"public_id": public_id})


class Sending(Office):
    """Only the places in a recipe are changed, to those of the test."""

    def __init__(self, folder, /, database, name, server=None, **changes):
        (tree,) = (t for t in map(tomllib.loads, BLOCKS) if t["push"][0]["name"] == name)
        tree["push"][0] |= changes
        if server:
            tree["push"][0]["email"] |= {"server": server, "security": "none"}
        super().__init__(folder, database, **tree)
        self.courier = Courier(
            self.settings.push[0], self.settings, database, Metrics(), self.clock
        )
        self.desk = ReviewDesk(database, self.settings, Metrics(), self.clock)

    def report(self, catalog, trigger, *results):
        self.intake.receive(catalog, [trigger])
        self.plan(*[decision()] * len(results))
        for result in results:
            self.finish(result)

    def deliver(self):
        """Returns the errors of what is left."""
        self.now += 20
        self.courier.deliver_due()
        with self.database.reading() as session:
            return [row["error"] for row in undelivered(session, 99)]


@pytest.fixture
def shakemap(tmp_path, database):
    return Sending(tmp_path, database, "shakemap", folder="maps")


@pytest.fixture
def inbox():
    class Inbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(envelope.content)
            return "250 OK"

    server = Controller(inbox := Inbox(), "127.0.0.1", free_port(), server_hostname="localhost")
    server.start()
    inbox.address = f"127.0.0.1:{server.port}"
    yield inbox
    server.stop()


def parsed(raw):
    return email.message_from_bytes(raw, policy=email.policy.default)


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def test_every_block_of_the_page_is_a_valid_configuration(tmp_path):
    names = {
        t.name for block in BLOCKS for t in make_settings(tmp_path, **tomllib.loads(block)).push
    }
    assert names >= {"shakemap", "usgs", "emsc", "isc", "seiscomp"}


def test_shakemap_has_the_current_solution_under_its_own_catalogs_id(shakemap, tmp_path, solution):
    maps, foreign = tmp_path / "maps", named("smi:other/event?eventid=us123")
    shakemap.intake.receive("other", [foreign])
    shakemap.plan(decision(), decision())
    shakemap.finish(variant(solution, "B", 20, strike_deg=270))
    assert "the catalog local" in shakemap.deliver()[0]
    shakemap.intake.receive("local", [own := named("smi:org.gfz.de/geofon/net2025abcd")])
    assert (shakemap.deliver(), files_in(maps)) == ([], ["net2025abcd/current/moment.xml"])

    renamed = named("smi:org.gfz.de/geofon/net2025wxyz")
    shakemap.intake.receive("local", [Renaming(public_id=own.public_id, trigger=renamed)])
    shakemap.finish(variant(solution))
    assert (shakemap.deliver(), files_in(maps)) == ([], ["net2025wxyz/current/moment.xml"])
    (mechanism,) = obspy.read_events(maps / files_in(maps)[0])[0].focal_mechanisms
    planes, axes = mechanism.nodal_planes, mechanism.principal_axes
    assert (planes.nodal_plane_1.strike, round(planes.nodal_plane_2.dip)) == (275, 50)
    assert [round(axes[f"{name}_axis"].plunge) for name in "tnp"] == [5, 3, 84]

    (theirs := maps / "net2025abcd/current/moment.xml").write_text("by another program")
    shakemap.desk.decide(shakemap.read(lambda event: event.id), "duty", "reject", None)
    assert (shakemap.deliver(), files_in(maps)) == ([], [str(theirs.relative_to(maps))])


def test_no_catalogs_id_leads_out_of_its_own_folder(shakemap, tmp_path, solution):
    ids = ["smi:a/..", "smi:a/.", "smi:a/q?eventid=../../x", "smi:a/q?eventid=/x", "/", "a\\..\\é"]
    ids += ["x" * 400 + "1", "x" * 400 + "2", "{key}"]
    for number, public_id in enumerate(ids):
        shakemap.report("local", named(public_id, time=ORIGIN - 9000 * number), variant(solution))
    assert shakemap.deliver() == []
    found = list(tmp_path.rglob("moment.xml"))
    assert [path.parents[2] for path in found] == [tmp_path / "maps"] * len(ids)


@pytest.mark.parametrize(
    ("public_id", "expected"),
    [
        ("quakeml:earthquake.usgs.gov/fdsnws/event/1/query?eventid=us7000abcd&a=b", "us 7000abcd"),
        ("quakeml:ci.anss.org/event/38457511", "ci 38457511"),
        ("smi:local/xx2025abcd", "xx 2025abcd"),
        ("smi:foreign/12345678", "xx q[0-9a-f]{7}"),
    ],
)
def test_pdl_gets_one_product_and_never_an_origin(
    tmp_path, database, solution, monkeypatch, public_id, expected
):
    (client := tmp_path / "java").write_text(f'#!/bin/sh\ncat >"{tmp_path}/$NOTICE_KIND.xml"\n')
    client.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    usgs = Sending(tmp_path, database, "usgs")
    usgs.report("test", named(public_id), variant(solution))
    usgs.now += 5
    usgs.intake.receive("test", [Deletion(public_id=public_id)])
    assert usgs.deliver() == []
    products, times = set(), []
    for kind, status in ("published", "preliminary"), ("retracted", "rejected"):
        path = str(tmp_path / f"{kind}.xml")
        assert _validate(path)
        (event,) = catalog = obspy.read_events(path)
        assert (event.preferred_origin_id, event.event_type) == (None, None)
        assert [each.evaluation_status for each in event.focal_mechanisms] == [status]
        assert re.fullmatch(
            expected, f"{event.extra.eventsource.value} {event.extra.eventid.value}"
        )
        mechanism = etree.parse(path).find(".//{*}focalMechanism")
        products.add((event.extra.datasource.value, mechanism.attrib[f"{ANSS}dataid"]))
        times.append(catalog.creation_info.creation_time)
    assert ([source for source, _ in products], times[1] - times[0]) == (["xx"], 5)


def test_emsc_gets_unfolded_plain_text_and_no_attachment(tmp_path, database, solution, inbox):
    emsc = Sending(tmp_path, database, "emsc", inbox.address)
    emsc.report("test", make_trigger("small", time=ORIGIN - 9000), variant(solution, mw=3.4))
    emsc.report("test", trigger := named("smi:test/one"), variant(solution))
    emsc.intake.receive("test", [Deletion(public_id=trigger.public_id)])
    assert emsc.deliver() == []
    assert [parsed(raw).get_content_type() for raw in inbox] == ["text/plain"] * 2
    bodies = (io.BytesIO(raw.partition(b"\r\n\r\n")[2]) for raw in inbox)
    (told,), (withdrawn,) = (obspy.read_events(body, "IMS10BULLETIN") for body in bodies)
    assert (len(told.origins), told.magnitudes[-1].mag) == (2, 4.0)
    assert withdrawn.event_descriptions[0].text.startswith("WITHDRAWN")
    assert (len(withdrawn.origins), b"MOMTENS" in inbox[1]) == (1, False)


def test_the_isc_gets_reviewed_solutions_under_constant_names(tmp_path, database, solution, inbox):
    isc = Sending(tmp_path, database, "isc", inbox.address)
    event_id = isc.solve(named("smi:test/one"), variant(solution))
    assert (isc.deliver(), inbox) == ([], [])
    for action in "confirm", "reject":
        isc.desk.decide(event_id, "duty", action, None)
    assert (isc.deliver(), len(inbox)) == ([], 2)
    files = [next(parsed(raw).iter_attachments()) for raw in inbox]
    assert {(parsed(raw)["From"], parsed(raw)["Subject"]) for raw in inbox} == {
        ("mt@example.org", "XXX moment tensors")
    }
    assert {file.get_filename() for file in files} == {"xxx-tensors.isf"}
    content = files[0].get_payload(decode=True)
    (event,) = obspy.read_events(io.BytesIO(content))
    assert event.origins[1].creation_info.author == "XXX"
    (centroid,) = (line for line in content.splitlines() if line[118:121] == b"XXX")
    assert centroid[111:112] == b"m"  # analysed manually


MAIL = {"server": "localhost", "sender": "a@example.org", "recipients": ["b@example.org"]}


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ({"folder": "a", "file_name": "../{event}"}, "inside the folder"),
        ({"folder": "a", "file_name": "/{event}"}, "inside the folder"),
        ({"folder": "a", "file_name": "{id}.xml"}, "braces may hold only key"),
        ({"folder": "a", "file_name": "{event.xml"}, "braces may hold only key"),
        ({"folder": "a", "file_name": "{event}.{version}"}, "would outlive"),
        ({"command": ["true"], "file_name": "a"}, "only for a folder"),
        ({"email": MAIL | {"body": "document"}, "file_name": "a"}, "with an attachment"),
        ({"email": MAIL | {"subject": "two\nlines"}}, "one line"),
        ({"folder": "a", "format": "anss"}, "publisher.anss_source"),
        ({"folder": "a", "grades": []}, "at least 1"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_with_its_cause(tmp_path, target, cause):
    with pytest.raises(ValidationError, match=cause):
        make_settings(tmp_path, push=[{"name": "a", **target}])
