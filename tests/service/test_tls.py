import ssl
from types import SimpleNamespace

import httpx
import pytest
import trustme

from service.config.outputs import Webhook
from service.config.sources import WebService
from service.ingest import fdsn
from service.publish.push import webhook
from service.replay.fdsn_server import FdsnReplay
from service.replay.tape import Tape
from service.tls import trusting_context
from tests.support.helpers import ORIGIN
from tests.support.rig import Receiver


def ask_service(url):
    fdsn._host.cache_clear()
    assert fdsn.FdsnService(WebService(url=url), "event").request(method="version")


def post_notice(url):
    hook = Webhook(url=url, secret={"variable": "QUAKETENSOR_SECRET_HOOK"})
    notice = SimpleNamespace(key="key", kind="published", fields={})
    webhook.post(hook, notice, b"x", media_type="text/plain", key=b"key", timeout_s=5)


@pytest.fixture
def system(monkeypatch):
    """Stands in for the system's store, which is empty until a test adds an authority."""
    authorities = []
    for name in "SSL_CERT_FILE", "SSL_CERT_DIR":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(
        ssl.SSLContext,
        "set_default_verify_paths",
        lambda context: [each.configure_trust(context) for each in authorities],
    )
    return authorities


@pytest.mark.parametrize(
    ("serve", "call"),
    [(lambda: FdsnReplay(Tape(lambda: ORIGIN)), ask_service), (Receiver, post_notice)],
)
def test_a_server_is_trusted_once_the_system_trusts_its_authority(serve, call, system, monkeypatch):
    monkeypatch.setattr(fdsn, "_PAUSES_S", ())
    authority, context, server = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), serve()
    authority.issue_cert("127.0.0.1").configure_cert(context)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    with server:
        with pytest.raises((fdsn.ServiceError, httpx.ConnectError), match="verify failed"):
            call(f"https://{server.address}")
        system.append(authority)
        call(f"https://{server.address}")


def test_mozillas_authorities_serve_a_system_without_any_unless_a_file_is_named(
    system, monkeypatch
):
    assert trusting_context().cert_store_stats()["x509_ca"] > 50
    monkeypatch.setenv("SSL_CERT_FILE", "ours.pem")
    assert trusting_context().cert_store_stats()["x509_ca"] == 0
