"""Sending one notice: to a folder, a signed webhook, e-mail or a command."""

import contextlib
import hmac
import os
import signal
import smtplib
import ssl
import subprocess
import tempfile
import time
from dataclasses import dataclass
from email.message import EmailMessage
from email.utils import formatdate

import httpx

from service import __version__
from service.config.fields import split_address
from service.config.outputs import Email, PushTarget, Webhook
from service.config.schema import Settings
from service.files import write_atomically
from service.ingest.fdsn import is_loopback
from service.publish.entries import Entry
from service.publish.formats import FORMATS
from service.publish.text_formats import bulletin, one_line

_SMTP_PORTS = {"starttls": 587, "tls": 465, "none": 25}


class PushError(Exception):
    """The receiver did not take the notice."""


@dataclass(frozen=True)
class Notice:
    """`kind` is published, revised or retracted. `sequence` counts an event's notices from one."""

    kind: str
    sequence: int
    entry: Entry

    @property
    def key(self) -> str:
        """The same on every attempt, so that a receiver can drop repeats."""
        return f"{self.entry.event_id}.{self.sequence:04d}"

    @property
    def fields(self) -> dict[str, str]:
        event, sequence = self.entry.event_id, str(self.sequence)
        return {"Key": self.key, "Kind": self.kind, "Event": event, "Sequence": sequence}


class Sender:
    """Secrets are read at once, so that a missing one stops the daemon from starting."""

    def __init__(self, target: PushTarget, settings: Settings) -> None:
        self._target, self._settings, self._format = target, settings, FORMATS[target.format]
        self._key = target.webhook.secret.read_key() if target.webhook else b""
        self._password = (
            target.email.password.read() if target.email and target.email.password else ""
        )

    def send(self, notice: Notice) -> None:
        target = self._target
        document = self._format.write([notice.entry], self._settings.publisher)
        name = f"{notice.key}.{notice.kind}.{self._format.suffix}"
        if target.folder:
            write_atomically(target.folder / name, document)
        elif target.webhook:
            self._post(target.webhook, notice, document)
        elif target.email:
            self._mail(target.email, notice, name, document)
        else:
            self._run(notice, document)

    def _post(self, webhook: Webhook, notice: Notice, document: bytes) -> None:
        sent_at = str(int(time.time()))
        signed = f"{sent_at}\n{notice.key}\n{notice.kind}\n".encode() + document
        signature = "sha256=" + hmac.new(self._key, signed, "sha256").hexdigest()
        fields = notice.fields | {"Timestamp": sent_at, "Signature": signature}
        headers = {f"Quaketensor-{name}": value for name, value in fields.items()} | {
            "Content-Type": self._format.media_type,
            "User-Agent": f"quaketensor/{__version__}",
        }
        with httpx.stream(
            "POST",
            webhook.url,
            content=document,
            headers=headers,
            timeout=self._target.timeout_s,
            trust_env=not is_loopback(httpx.URL(webhook.url).host),
        ) as response:
            if not response.is_success:
                raise PushError(f"HTTP {response.status_code}")

    def _mail(self, email: Email, notice: Notice, name: str, document: bytes) -> None:
        entry, site = notice.entry, self._settings.web.public_url
        message = EmailMessage()
        message["From"], message["To"] = email.sender, ", ".join(email.recipients)
        # Header parsing would decode what looks like an encoded word, line breaks included.
        title = one_line(entry.title).replace("=?", "= ?")
        message["Subject"] = f"Revised: {title}" if notice.kind == "revised" else title
        message["Date"] = formatdate(usegmt=True)
        message["Message-ID"] = f"<{notice.key}@{self._settings.publisher.authority}>"
        for field, value in notice.fields.items():
            message[f"Quaketensor-{field}"] = value
        link = f"\n{site.rstrip('/')}/events/{entry.event_id}\n" if site else ""
        message.set_content(bulletin(entry) + link)
        if document and self._target.format != "bulletin":
            kind, _, subtype = self._format.media_type.partition(";")[0].partition("/")
            message.add_attachment(document, kind, subtype, filename=name)
        with self._smtp(email) as server:
            if email.security == "starttls":
                server.starttls(context=ssl.create_default_context())
            if email.user:
                server.login(email.user, self._password)
            if refused := server.send_message(message):
                raise PushError(f"the server refused {', '.join(refused)}")

    def _smtp(self, email: Email) -> smtplib.SMTP:
        host, port = split_address(email.server, _SMTP_PORTS[email.security])
        name, timeout_s = email.sender.partition("@")[2], self._target.timeout_s
        if email.security == "tls":
            context = ssl.create_default_context()
            return smtplib.SMTP_SSL(host, port, name, timeout=timeout_s, context=context)
        return smtplib.SMTP(host, port, name, timeout_s)

    def _run(self, notice: Notice, document: bytes) -> None:
        """No shell is involved, and the command sees none of our own variables."""
        command, timeout_s = self._target.command, self._target.timeout_s
        environment = {k: v for k, v in os.environ.items() if not k.startswith("QUAKETENSOR_")}
        environment |= {f"NOTICE_{name.upper()}": value for name, value in notice.fields.items()}
        with (
            tempfile.TemporaryFile() as output,
            subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=environment,
                start_new_session=True,
            ) as process,
        ):
            try:
                process.communicate(document, timeout_s)
            except subprocess.TimeoutExpired:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
                raise PushError(f"{command[0]} did not end within {timeout_s:g} s") from None
            if process.returncode:
                output.seek(max(output.seek(0, os.SEEK_END) - 200, 0))
                last_words = one_line(output.read().decode(errors="replace"))
                raise PushError(f"{command[0]} exited with {process.returncode}: {last_words}")
