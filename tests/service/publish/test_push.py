import email
import email.policy
import hmac
import json
import ssl
import sys

import obspy
import pytest
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from sqlalchemy import select

from service.errors import InputError
from service.ingest.catalogs.triggers import Deletion
from service.pipeline.events.outbox import Courier
from service.pipeline.events.review import ReviewDesk
from service.pipeline.metrics import Metrics
from service.store.tables import Delivery
from tests.support.helpers import ORIGIN, make_trigger
from tests.support.office import HOSTILE, TOKEN, Office, secret_in, variant
from tests.support.rig import Receiver
from tests.support.tools import free_port


@pytest.fixture
def post(tmp_path, database, solution):
    """An office with one published event, and a function that delivers and returns the errors."""

    def post(**target):
        office = Office(tmp_path, database, push=[{"name": "test", **target}])
        settings = office.settings
        courier = Courier(settings.push[0], settings, database, Metrics(), office.clock)
        office.event_id = office.solve(make_trigger(description=HOSTILE), variant(solution))

        def deliver():
            courier.deliver_due()
            with database.reading() as session:
                return session.scalars(select(Delivery.error).where(Delivery.error != "")).all()

        return office, deliver

    return post


def retract(office):
    office.intake.receive("test", [Deletion(public_id=make_trigger().public_id)])


def test_a_folder_gets_a_file_for_each_notice_once_it_can_be_written(post, tmp_path):
    office, deliver = post(folder="pushed")
    retract(office)
    (folder := tmp_path / "pushed").write_text("in the way")
    assert len(deliver()) == 1
    folder.unlink()
    office.now += 1
    assert deliver() == []
    first, second = sorted(folder.iterdir())
    assert first.name == f"{office.event_id}.0001.published.xml"
    assert second.name == f"{office.event_id}.0002.retracted.xml"
    types = [obspy.read_events(path)[0].event_type for path in (first, second)]
    assert types == [None, "not existing"]


def test_a_target_that_asks_is_called_once_to_review_and_gets_no_solution(post, tmp_path, solution):
    office, deliver = post(folder="pushed", needs_review=True)
    doubtful = office.solve(
        make_trigger("other", time=ORIGIN - 9000), *[variant(solution, "C", 50)] * 2
    )
    office.now += 200
    deliver()
    (call,) = tmp_path.glob(f"pushed/{doubtful}.*")
    assert call.name == f"{doubtful}.review-0001.needs-review.txt"
    assert call.read_text().startswith("NEEDS REVIEW. This solution is not published.")
    ReviewDesk(office.database, office.settings, Metrics(), office.clock).decide(
        doubtful, "duty", "confirm", None
    )
    deliver()
    assert (tmp_path / f"pushed/{doubtful}.0001.published.xml").exists()


def test_nobody_is_called_for_what_more_records_settle_in_a_moment(post, tmp_path, solution):
    office, deliver = post(folder="pushed", needs_review=True)
    office.announce(make_trigger("other", time=ORIGIN - 9000), jobs=2)
    for result in variant(solution, "C", 50), variant(solution):
        office.finish(result)
        office.now += 100
        deliver()
    assert [path.name.split(".")[2] for path in tmp_path.glob("pushed/*")] == ["published"] * 2


def test_a_webhook_is_signed_retried_and_in_order_for_each_event(post, tmp_path, solution):
    with Receiver() as receiver:
        office, deliver = post(
            webhook={"url": receiver.url, "secret": secret_in(tmp_path)}, format="geojson"
        )
        stuck = office.event_id
        retract(office)
        free = office.solve(make_trigger("other", latitude=10), variant(solution))
        receiver.answer = lambda headers: 503 if headers["Quaketensor-Event"] == stuck else 200
        for pause_s in (0, 1, 1, 1):  # the attempts are due after 0, 1 and 3 s
            office.now += pause_s
            assert deliver() == ["HTTP 503"]
        assert sorted(receiver.keys) == sorted([f"{free}.0001", *[f"{stuck}.0001"] * 3])
        receiver.answer = lambda headers: 200
        office.now -= 86400  # a clock that steps back must not put off the next attempt
        assert deliver() == deliver() == []
    assert receiver.keys[4:] == [f"{stuck}.0001", f"{stuck}.0002"]
    headers, body = receiver.requests[-1]
    signed = "".join(headers[f"Quaketensor-{name}"] + "\n" for name in ("Timestamp", "Key", "Kind"))
    digest = hmac.new(TOKEN.encode(), signed.encode() + body, "sha256").hexdigest()
    assert headers["Quaketensor-Signature"] == f"sha256={digest}"
    assert json.loads(body)["features"][0]["properties"]["status"] == "rejected"


@pytest.mark.parametrize("database_settings", ["sqlite"], indirect=True)
class TestWhateverTheDatabase:
    @pytest.mark.filterwarnings("ignore:Session.login_data")
    def test_mail_goes_only_to_a_verified_server_and_forges_no_header(
        self, post, tmp_path, monkeypatch
    ):
        envelopes, authority = [], trustme.CA()
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        authority.issue_cert("127.0.0.1").configure_cert(context)

        class Inbox:
            async def handle_DATA(self, server, session, envelope):
                envelopes.append(envelope)
                return "250 OK"

        server = Controller(
            Inbox(),
            "127.0.0.1",
            free_port(),
            server_hostname="localhost",
            tls_context=context,
            auth_required=True,
            authenticator=lambda *call: AuthResult(success=call[-1].password == TOKEN.encode()),
        )
        server.start()
        try:
            addresses = {"sender": "mt@example.org", "recipients": ["duty@example.org"]}
            login = {"user": "mt", "password": secret_in(tmp_path)}
            office, deliver = post(
                email={"server": f"127.0.0.1:{server.port}", "figure": "png", **addresses, **login}
            )
            assert "certificate verify failed" in deliver()[0]
            authority.cert_pem.write_to_path(tmp_path / "authority.pem")
            monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
            office.now += 1
            assert deliver() == []
        finally:
            server.stop()
        (envelope,) = envelopes
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        assert (envelope.rcpt_tos, message["Bcc"]) == (["duty@example.org"], None)
        assert message["Subject"].startswith("Mw 4.0, =1+1|<script>")
        assert message["Quaketensor-Key"] == f"{office.event_id}.0001"
        assert "strike 275" in message.get_body().get_content()
        document, figure = message.iter_attachments()
        assert b"<q:quakeml" in document.get_content()
        assert (figure.get_content_type(), figure.get_content()[:4]) == ("image/png", b"\x89PNG")

    def test_a_command_gets_the_document_and_no_shell_or_secret(self, post, tmp_path, monkeypatch):
        monkeypatch.setenv("QUAKETENSOR_SECRET_ANY", TOKEN)
        script = (
            "import os, sys; sys.stdout = open(sys.argv[1], 'w');"
            "print(sys.argv[2], dict(os.environ), sys.stdin.read(), flush=True)"
        )
        command = [sys.executable, "-c", script, str(tmp_path / "seen"), "$HOME; *"]
        office, deliver = post(command=command, format="psmeca")
        assert deliver() == []
        seen = (tmp_path / "seen").read_text()
        assert seen.startswith("$HOME; * ")
        assert f"'NOTICE_KEY': '{office.event_id}.0001'" in seen
        assert (seen.split()[-1], TOKEN in seen) == (office.event_id, False)

    @pytest.mark.parametrize(
        ("command", "timeout_s", "cause"),
        [
            (["sleep", "600"], 0.2, "did not end within 0.2 s"),
            (["sh", "-c", "echo no room >&2; exit 4"], 30, "exited with 4: no room"),
            (["/no/such/program"], 30, "No such file"),
        ],
    )
    def test_a_failing_command_leaves_the_notice_and_the_cause(
        self, post, command, timeout_s, cause
    ):
        _, deliver = post(command=command, timeout_s=timeout_s)
        assert cause in deliver()[0]

    def test_a_weak_signing_key_is_refused(self, post, tmp_path):
        with pytest.raises(InputError, match="16 characters"):
            post(webhook={"url": "http://127.0.0.1:1", "secret": secret_in(tmp_path, "short")})
