"""A review as a network has it: `quaketensor run` on PostgreSQL, behind a TLS proxy."""

import ssl
import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import trustme
from lxml import etree

from service.web.access import COOKIE
from tests.support.browser import chromium, click, resize, see, type_into
from tests.support.helpers import get, wait_until
from tests.support.office import TOKEN, secret_in


class Forwarding(BaseHTTPRequestHandler):
    """Like nginx without further settings, it names the daemon as the host, and says nothing of TLS."""

    def forward(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        daemon = HTTPConnection(self.server.upstream)
        headers = {name: value for name, value in self.headers.items() if name != "Host"}
        daemon.request(self.command, self.path, body or None, headers)
        answer = daemon.getresponse()
        self.send_response_only(answer.status)
        for name, value in answer.getheaders():
            if name.lower() != "transfer-encoding":
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(answer.read())
        daemon.close()

    do_GET = do_POST = forward

    def log_message(self, *_):
        pass


@contextmanager
def tls_proxy(url):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
    with ThreadingHTTPServer(("127.0.0.1", 0), Forwarding) as server:
        server.socket = context.wrap_socket(server.socket, True, do_handshake_on_connect=False)
        server.upstream, server.handle_error = url.removeprefix("http://"), lambda *_: None
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"https://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_a_trial_is_confirmed_rejected_and_released_and_each_step_is_announced(postgres_rig):
    rig = postgres_rig
    event_id = rig.quake()
    url = rig.start(operators=[{"name": "duty", "token": secret_in(rig.folder)}]).url
    rig.wait_until_delivered(event_id)

    with tls_proxy(url) as public_url, chromium(trusts_any_certificate=True) as browser:
        resize(browser, 1280, 1200)
        browser.get(f"{public_url}/events/{event_id}/desk")
        click(browser, "//a[.='Sign in']")
        type_into(browser, "token", TOKEN + "\n")
        click(browser, "//input[@aria-label='Leave out XX.NS01']")
        assert browser.get_cookie(COOKIE)["secure"]
        click(browser, "//button[.='Solve']")
        click(browser, "//button[.='Confirm and publish version 2']")
        see(browser, "published · confirmed")
        type_into(browser, "comment", "timing fault")
        click(browser, "//button[.='Reject']")
        see(browser, "duty rejected version 2")
        assert get(f"{url}/fdsnws/event/1/query").status_code == 204
        click(browser, "//button[.='Back to automatic']")
        see(browser, "gave the event back")
        assert browser.current_url == f"{public_url}/events/{event_id}"

    wait_until(lambda: len(rig.receiver.requests) == 4)
    notices = []
    for headers, body in rig.receiver.requests:
        mechanism = etree.fromstring(body).find(".//{*}focalMechanism")
        facts = (mechanism.findtext(path) for path in ("*/{*}version", "{*}evaluationStatus"))
        notices.append((headers["Quaketensor-Kind"], *facts))
    assert notices == [
        ("published", "1", "preliminary"),
        ("revised", "2", "reviewed"),
        ("retracted", "2", "rejected"),
        ("published", "1", "preliminary"),
    ]
    assert rig.receiver.keys == sorted(set(rig.receiver.keys))
