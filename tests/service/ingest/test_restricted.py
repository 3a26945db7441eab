"""Dataselect services that redirect, fail in part, or want to know who asks."""

import base64
import hashlib
import json
import re
from types import SimpleNamespace

import pytest

from service.cli.commands import check
from service.errors import InputError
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


def web_token(**claims):
    parts = (json.dumps(part).encode() for part in ({"alg": "RS256"}, claims, "signature"))
    return ".".join(base64.urlsafe_b64encode(part).decode().rstrip("=") for part in parts)


WEB_TOKEN = web_token(exp=2**33)


def md5(text):
    return hashlib.md5(text.encode()).hexdigest()


class Guarded(FdsnHandler):
    """`server.restricted` stations need `queryauth`; `server.moved` is (status, new base)."""

    def do_POST(self):
        self.server.seen.append(str(self.headers))
        bearer = self.headers.get("Authorization", "")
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
        elif bearer.startswith("Bearer") and bearer != f"Bearer {WEB_TOKEN}":
            self.rfile.read(int(self.headers["Content-Length"]))
            self.reply(self.server.bad_token_status, bearer.encode())
        else:
            self.is_trusted = self.path.endswith("/queryauth") != bearer.startswith("Bearer")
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
    server.bad_token_status = 401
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
    tokens = ({"token": secret_in(folder, token)} for token in (TOKEN, WEB_TOKEN))
    return {"user": "ada", "password": secret_in(folder, PASSWORD)}, *tokens


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_keeps_the_request_and_on_the_same_server_the_account(server, tmp_path, status):
    server.moved, server.restricted = (status, "/new"), {"BBB"}
    assert gather(tmp_path, server, **accounts(tmp_path)[0]) == ("ABCD", "")


def test_a_restricted_station_costs_only_itself_and_an_account_gets_it(server, tmp_path, caplog):
    server.restricted = {"BBB"}
    assert gather(tmp_path, server)[0] == "ACD"
    assert "restricted data need a user and password, or a token" in caplog.text
    assert [gather(tmp_path, server, **each) for each in accounts(tmp_path)] == [("ABCD", "")] * 3


def test_a_failed_batch_does_not_cost_the_later_ones(server, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "_CHANNELS_PER_REQUEST", 1)
    server.broken = {"AAA", "BBB"}
    assert gather(tmp_path, server)[0] == "CD"


def test_no_secret_follows_a_redirect_to_another_server(server, tmp_path, caplog):
    with serving() as other:
        server.moved = 307, other.url + "/new"
        assert gather(tmp_path, server)[0] == "ABCD"
        other.restricted = {"BBB"}
        assert [gather(tmp_path, server, **each)[0] for each in accounts(tmp_path)] == ["ACD"] * 3
        assert caplog.text.count("if you trust it, make that the url") == 2
        assert not re.search(f"Authorization|{TOKEN}", "".join(other.seen))


@pytest.mark.parametrize(
    ("user", "secret", "cause"),
    [
        (None, "the-wrong-secret", "the token was refused; it may have expired"),
        (None, web_token(sub="nobody"), "the token was refused; it may have expired"),
        (None, web_token(exp=ORIGIN), "the token expired at 2025-01-01T12:00:00"),
        (None, " ", "is missing or empty"),
        ("ada", "the-wrong-secret", "look at the user and the password"),
    ],
)
def test_an_account_that_fails_leaves_the_open_data_and_a_warning_without_the_secret(
    server, tmp_path, caplog, user, secret, cause
):
    server.restricted, file = {"BBB"}, secret_in(tmp_path, secret)
    account = {"user": user, "password": file} if user else {"token": file}
    assert gather(tmp_path, server, **account)[0] == "ACD"
    assert caplog.text.count(cause) == caplog.text.count("asking for open data only") == 1
    assert not secret.strip() or secret not in caplog.text


def test_a_complaint_that_repeats_a_web_token_is_shown_without_it(server, tmp_path):
    server.bad_token_status = 400
    failure = gather(tmp_path, server, token=secret_in(tmp_path, web_token(sub="nobody")))[1]
    assert failure.endswith("HTTP 400 Bearer")


def test_check_fails_on_an_expired_token_although_open_data_come(server, tmp_path):
    token = secret_in(tmp_path, web_token(exp=ORIGIN))
    settings = make_settings(
        tmp_path, waveforms={"dataselect": [{"url": server.url, "token": token}]}
    )
    epochs = [SimpleNamespace(id=request.channel) for request in REQUESTS]
    metadata = SimpleNamespace(inventory=SimpleNamespace(at=lambda now: epochs))
    with pytest.raises(InputError, match="the token expired at 2025"):
        check._dataselect(settings, settings.waveforms.dataselect[0], metadata)
