"""Dataselect services that redirect, fail in part, or want to know who asks."""

import hashlib
import re

import pytest

from service.ingest import fdsn
from service.ingest.waveforms import sources
from service.ingest.waveforms.segments import Request, encode_miniseed
from service.ingest.waveforms.sources import WaveformSources
from service.replay.fdsn_server import FdsnHandler, FdsnReplay
from service.replay.tape import Tape
from tests.support.helpers import ORIGIN, make_settings, ramp
from tests.support.office import secret_in

STATIONS = ("AAA", "BBB", "CCC", "DDD")
REQUESTS = [Request(f"XX.{name}..HHZ", ORIGIN, ORIGIN + 50) for name in STATIONS]
PASSWORD, TOKEN = "open-sesame-1234", "signed-by-eida-5678"


def md5(text):
    return hashlib.md5(text.encode()).hexdigest()


class Guarded(FdsnHandler):
    """`server.restricted` stations need `queryauth`; `server.moved` is (status, new base)."""

    def do_POST(self):
        self.server.seen.append(str(self.headers))
        if self.server.moved and not self.path.startswith("/new"):
            self.answer(self.server.moved[0], Location=self.server.moved[1] + self.path)
        elif self.path.endswith("/auth"):
            self.server.seen.append(
                body := self.rfile.read(int(self.headers["Content-Length"])).decode()
            )
            self.reply(
                *((200, f"ada:{PASSWORD}".encode()) if body == TOKEN else (400, body.encode()))
            )
        elif self.path.endswith("/queryauth") and not self.is_known():
            self.answer(401, **{"WWW-Authenticate": 'Digest realm="FDSN", nonce="n", qop="auth"'})
        else:
            self.is_trusted = self.path.endswith("/queryauth")
            self.path = self.path.removeprefix("/new").removesuffix("auth")
            super().do_POST()

    def answer(self, status, **headers):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def is_known(self):
        given = dict(re.findall(r'(\w+)="?([^",]+)', self.headers.get("Authorization", "")))
        middle = f"n:{given.get('nc')}:{given.get('cnonce')}:auth"
        return given.get("response") == md5(
            f"{md5(f'ada:FDSN:{PASSWORD}')}:{middle}:{md5(f'POST:{self.path}')}"
        )

    def _query(self, service, queries):
        asked = {query["station"] for query in queries}
        if asked & self.server.broken:
            return self.reply(500, b"oops")
        if asked & self.server.restricted and not self.is_trusted:
            return self.reply(403, b"access denied")
        return super()._query(service, queries)


def serving():
    tape = Tape(lambda: ORIGIN + 999)
    tape.add_records(encode_miniseed([ramp(request.channel) for request in REQUESTS]))
    server = FdsnReplay(tape, handler=Guarded)
    server.seen, server.moved, server.restricted, server.broken = [], None, set(), set()
    return server


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(fdsn, "_PAUSES_S", (0.01, 0.01))
    fdsn._host.cache_clear()
    with serving() as server:
        yield server


def gather(folder, server, **account):
    settings = make_settings(folder, waveforms={"dataselect": [{"url": server.url, **account}]})
    found = WaveformSources(settings).gather(REQUESTS)
    return "".join(sorted({each.channel[3] for each in found.segments})), " ".join(found.failures)


def accounts(folder):
    return {"user": "ada", "password": secret_in(folder, PASSWORD)}, {
        "token": secret_in(folder, TOKEN)
    }


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_keeps_the_request_and_on_the_same_server_the_account(server, tmp_path, status):
    server.moved, server.restricted = (status, "/new"), {"BBB"}
    assert gather(tmp_path, server, **accounts(tmp_path)[0]) == ("ABCD", "")


def test_a_restricted_station_costs_only_itself_and_an_account_gets_it(server, tmp_path, caplog):
    server.restricted = {"BBB"}
    assert gather(tmp_path, server)[0] == "ACD"
    assert "restricted data need a user and password, or a token" in caplog.text
    assert [gather(tmp_path, server, **each) for each in accounts(tmp_path)] == [("ABCD", "")] * 2


def test_a_failed_batch_does_not_cost_the_later_ones(server, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_CHANNELS_PER_REQUEST", 1)
    server.broken = {"AAA", "BBB"}
    assert gather(tmp_path, server)[0] == "CD"


def test_no_secret_follows_a_redirect_to_another_server(server, tmp_path):
    with serving() as other:
        server.moved = 307, other.url + "/new"
        assert gather(tmp_path, server)[0] == "ABCD"
        for account in accounts(tmp_path):
            found, failure = gather(tmp_path, server, **account)
            assert (found, "if you trust it, make that the url" in failure) == ("", True)
        assert not re.search(f"Authorization|{TOKEN}", "".join(other.seen))


def test_a_refused_secret_is_not_repeated_in_the_log(server, tmp_path, caplog):
    wrong = secret_in(tmp_path, "the-wrong-secret")
    assert "the token was refused" in gather(tmp_path, server, token=wrong)[1]
    assert (
        "look at the user and the password"
        in gather(tmp_path, server, user="ada", password=wrong)[1]
    )
    assert "the-wrong-secret" not in caplog.text
