"""A signed POST."""

import hmac
import time

import httpx

from service import __version__
from service.config.outputs import Webhook
from service.ingest.fdsn import is_loopback
from service.publish.push.notices import Notice, PushError
from service.tls import trusting_context


def post(
    webhook: Webhook,
    notice: Notice,
    document: bytes,
    *,
    media_type: str,
    key: bytes,
    timeout_s: float,
) -> None:
    sent_at = str(int(time.time()))
    signed = f"{sent_at}\n{notice.key}\n{notice.kind}\n".encode() + document
    signature = "sha256=" + hmac.new(key, signed, "sha256").hexdigest()
    fields = notice.fields | {"Timestamp": sent_at, "Signature": signature}
    headers = {f"Quaketensor-{name}": value for name, value in fields.items()} | {
        "Content-Type": media_type,
        "User-Agent": f"quaketensor/{__version__}",
    }
    with httpx.stream(
        "POST",
        webhook.url,
        content=document,
        headers=headers,
        timeout=timeout_s,
        trust_env=not is_loopback(httpx.URL(webhook.url).host),
        verify=trusting_context(),
    ) as response:
        if not response.is_success:
            raise PushError(f"HTTP {response.status_code}")
