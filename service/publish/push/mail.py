"""E-mail: the bulletin as text, with the document attached."""

import smtplib
import ssl
from email.message import EmailMessage
from email.utils import formatdate

from service.config.fields import split_address
from service.config.outputs import Email
from service.config.schema import Settings
from service.publish.formats.bulletin import bulletin
from service.publish.plain_text import one_line
from service.publish.push.notices import Notice, PushError

_SMTP_PORTS = {"starttls": 587, "tls": 465, "none": 25}


def compose(email: Email, notice: Notice, settings: Settings) -> EmailMessage:
    entry, site = notice.entry, settings.web.public_url
    message = EmailMessage()
    message["From"], message["To"] = email.sender, ", ".join(email.recipients)
    # Header parsing would decode what looks like an encoded word, line breaks included.
    title = one_line(entry.title).replace("=?", "= ?")
    message["Subject"] = f"Revised: {title}" if notice.kind == "revised" else title
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = f"<{notice.key}@{settings.publisher.authority}>"
    for field, value in notice.fields.items():
        message[f"Quaketensor-{field}"] = value
    link = f"\n{site.rstrip('/')}/events/{entry.event_id}\n" if site else ""
    message.set_content(bulletin(entry) + link)
    return message


def attach(message: EmailMessage, document: bytes, media_type: str, name: str) -> None:
    kind, _, subtype = media_type.partition(";")[0].partition("/")
    message.add_attachment(document, kind, subtype, filename=name)


def deliver(email: Email, message: EmailMessage, password: str, timeout_s: float) -> None:
    with _connect(email, timeout_s) as server:
        if email.security == "starttls":
            server.starttls(context=ssl.create_default_context())
        if email.user:
            server.login(email.user, password)
        if refused := server.send_message(message):
            raise PushError(f"the server refused {', '.join(refused)}")


def _connect(email: Email, timeout_s: float) -> smtplib.SMTP:
    host, port = split_address(email.server, _SMTP_PORTS[email.security])
    name = email.sender.partition("@")[2]
    if email.security == "tls":
        context = ssl.create_default_context()
        return smtplib.SMTP_SSL(host, port, name, timeout=timeout_s, context=context)
    return smtplib.SMTP(host, port, name, timeout_s)
