"""E-mail: the bulletin as text, with the document attached."""

import smtplib
import ssl
from email.message import EmailMessage
from email.utils import formatdate

from service.config.fields import split_address
from service.config.outputs import Email, FigureFormat
from service.config.schema import Settings
from service.publish.figures import FIGURE_TYPES, figure_file, remark_on
from service.publish.plain_text import one_line
from service.publish.push.notices import NEEDS_REVIEW, Notice, PushError, notice_text

_SMTP_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_SUBJECTS = {"revised": "Revised: ", NEEDS_REVIEW: "Needs review: "}


def compose(email: Email, notice: Notice, settings: Settings) -> EmailMessage:
    entry = notice.entry
    message = EmailMessage()
    message["From"], message["To"] = email.sender, ", ".join(email.recipients)
    # Header parsing would decode what looks like an encoded word, line breaks included.
    title = one_line(entry.title).replace("=?", "= ?")
    message["Subject"] = _SUBJECTS.get(notice.kind, "") + title
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = f"<{notice.key}@{settings.publisher.authority}>"
    for field, value in notice.fields.items():
        message[f"Quaketensor-{field}"] = value
    message.set_content(notice_text(notice, settings))
    return message


def attach(message: EmailMessage, document: bytes, media_type: str, name: str) -> None:
    kind, _, subtype = media_type.partition(";")[0].partition("/")
    message.add_attachment(document, kind, subtype, filename=name)


def attach_figure(message: EmailMessage, notice: Notice, kind: FigureFormat) -> None:
    remark = remark_on(notice.entry.event_id, notice.entry.standing, not notice.is_call_for_review)
    figure = figure_file(notice.result, notice.waveforms, kind, remark)
    attach(message, figure, FIGURE_TYPES[kind], f"{notice.key}.{kind}")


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
