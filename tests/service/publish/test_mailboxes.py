"""Mail servers that refuse some recipients, or the message."""

import email
from collections import defaultdict
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller

from service.ingest.catalogs.triggers import Deletion
from service.pipeline.events.outbox import Courier
from service.pipeline.metrics import Metrics
from service.web.queries import undelivered
from tests.support.helpers import make_settings, make_trigger
from tests.support.office import Office, variant
from tests.support.tools import free_port

ADA, BOB = "ada@example.org", "bob@example.org"
BOTH = ["published", "retracted"]


class Inbox:
    """`replies` are by address, or for DATA or QUIT."""

    def __init__(self):
        self.replies, self.kinds, self.asked = {}, defaultdict(list), []

    async def handle_RCPT(self, server, session, envelope, address, options):
        self.asked.append(address)
        if address not in self.replies:
            envelope.rcpt_tos.append(address)
        return self.replies.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        for address in [] if "DATA" in self.replies else envelope.rcpt_tos:
            self.kinds[address].append(
                email.message_from_bytes(envelope.content)["Quaketensor-Kind"]
            )
        return self.replies.get("DATA", "250 OK")

    async def handle_QUIT(self, server, session, envelope):
        return self.replies.get("QUIT", "221 Bye")


@pytest.fixture
def mail(tmp_path, database, solution):
    server = Controller(inbox := Inbox(), "127.0.0.1", free_port(), server_hostname="localhost")
    server.start()

    def targets(recipients):
        account = {"server": f"127.0.0.1:{server.port}", "security": "none", "sender": ADA}
        return [{"name": "duty", "email": account | {"recipients": recipients}}]

    def reload(*recipients):
        settings = make_settings(tmp_path, push=targets(recipients))
        couriers.append(Courier(settings.push[0], settings, database, Metrics(), office.clock))

    def deliver():
        """For a while. Returns what is left."""
        for _ in range(3):
            couriers[-1].deliver_due()
            office.now += 300
        with database.reading() as session:
            return sorted((r["target"], r["kind"], r["error"]) for r in undelivered(session, 99))

    def retract():
        office.intake.receive("test", [Deletion(public_id=make_trigger().public_id)])

    office, couriers = Office(tmp_path, database, push=targets([ADA])), []
    office.solve(make_trigger(), variant(solution))
    reload(ADA, BOB)
    yield SimpleNamespace(inbox=inbox, reload=reload, deliver=deliver, retract=retract)
    server.stop()


def test_a_dead_mailbox_is_asked_once_a_notice_and_costs_the_others_nothing(mail):
    mail.inbox.replies[BOB], error = "550 no such user", "refused for good: 550 no such user"
    assert mail.deliver() == [(f"duty/{BOB}", "published", error)]
    mail.retract()
    assert mail.deliver() == [(f"duty/{BOB}", "retracted", error)]
    assert (mail.inbox.kinds, mail.inbox.asked.count(BOB)) == ({ADA: BOTH}, 2)
    mail.reload(ADA)
    assert (mail.deliver(), mail.inbox.kinds) == ([], {ADA: BOTH})


@pytest.mark.parametrize("database_settings", ["sqlite"], indirect=True)
class TestWhateverTheDatabase:
    def test_a_full_mailbox_gets_its_notices_later_and_in_order(self, mail):
        mail.inbox.replies[BOB] = "452 mailbox full"
        mail.retract()
        assert [row[:2] for row in mail.deliver()] == [(f"duty/{BOB}", kind) for kind in BOTH]
        assert mail.inbox.kinds == {ADA: BOTH}
        mail.inbox.replies.clear()
        mail.reload(ADA, BOB)
        assert (mail.deliver(), mail.inbox.kinds) == ([], {ADA: BOTH, BOB: BOTH})

    def test_a_full_mailbox_that_dies_is_left_only_the_last_notice(self, mail):
        mail.inbox.replies[BOB] = "452 mailbox full"
        mail.retract()
        mail.deliver()
        mail.inbox.replies[BOB] = "550 gone"
        assert [row[1] for row in mail.deliver()] == ["retracted"]

    def test_what_was_refused_for_good_goes_once_more_after_a_reload(self, mail):
        mail.inbox.replies = dict.fromkeys([ADA, BOB], "554 relay access denied")
        assert len(mail.deliver()) == 2
        mail.inbox.replies.clear()
        assert len(mail.deliver()) == 2
        mail.reload(ADA, BOB)
        assert (mail.deliver(), mail.inbox.kinds) == ([], {ADA: BOTH[:1], BOB: BOTH[:1]})

    def test_a_refused_message_does_not_withhold_its_retraction_or_follow_it(self, mail):
        mail.inbox.replies["DATA"] = "552 too large"
        assert len(mail.deliver()) == len(mail.inbox.asked) == 2
        mail.inbox.replies.clear()
        mail.retract()
        assert mail.deliver() == []
        mail.reload(ADA, BOB)
        assert (mail.deliver(), mail.inbox.kinds) == ([], {ADA: BOTH[1:], BOB: BOTH[1:]})

    @pytest.mark.parametrize("replies", [{BOB: "421 closing"}, {"QUIT": "451 oops"}])
    def test_a_server_that_ends_badly_leaves_everybody_one_copy(self, mail, replies):
        mail.inbox.replies = replies
        mail.deliver()
        mail.inbox.replies = {}
        assert (mail.deliver(), mail.inbox.kinds) == ([], {ADA: BOTH[:1], BOB: BOTH[:1]})
