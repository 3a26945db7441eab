"""E-mail: the bulletin as text with the document attached, or the document as text."""

import contextlib
import smtplib
from collections.abc import Mapping, Sequence
from email.message import EmailMessage
from email.utils import formatdate

from service.config.fields import split_address
from service.config.outputs import Email, FigureFormat
from service.config.schema import Settings
from service.publish.figures import FIGURE_TYPES, figure_file, remark_on
from service.publish.plain_text import one_line
from service.publish.push.notices import FOR_GOOD, NEEDS_REVIEW, Notice
from service.tls import trusting_context

_SMTP_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_FIRST_PERMANENT_CODE = 500
_LONGEST_LINE = 998  # that SMTP carries
_SUBJECTS = {"revised": "Revised: ", NEEDS_REVIEW: "Needs review: "}


def compose(email: Email, notice: Notice, body: str, settings: Settings) -> EmailMessage:
    entry = notice.entry
    message = EmailMessage()
    message["From"], message["To"] = email.sender, ", ".join(email.recipients)
    # Header parsing would decode what looks like an encoded word, line breaks included.
    title = one_line(entry.title).replace("=?", "= ?")
    if email.subject and not notice.is_call_for_review:
        message["Subject"] = notice.filled(email.subject, title=title)
    else:
        message["Subject"] = _SUBJECTS.get(notice.kind, "") + title
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = f"<{notice.key}@{settings.publisher.authority}>"
    for field, value in notice.fields.items():
        message[f"Quaketensor-{field}"] = value
    # By default long lines are folded, which breaks fixed columns for a parser of raw mail.
    is_plain = body.isascii() and all(len(line) <= _LONGEST_LINE for line in body.splitlines())
    message.set_content(body, cte="7bit" if is_plain else None)
    return message


def attach(message: EmailMessage, document: bytes, media_type: str, name: str) -> None:
    kind, _, subtype = media_type.partition(";")[0].partition("/")
    message.add_attachment(document, kind, subtype, filename=name)


def attach_figure(message: EmailMessage, notice: Notice, kind: FigureFormat) -> None:
    remark = remark_on(notice.entry.event_id, notice.entry.standing, not notice.is_call_for_review)
    figure = figure_file(notice.result, notice.waveforms, kind, remark)
    attach(message, figure, FIGURE_TYPES[kind], f"{notice.key}.{kind}")


def deliver(
    email: Email, message: EmailMessage, addressees: Sequence[str], password: str, timeout_s: float
) -> dict[str, str]:
    """Returns the error of each address that was refused. All the others have the message."""
    refused: Mapping[str, tuple[int, bytes | str]]
    with contextlib.closing(_connect(email, timeout_s)) as server:
        if email.security == "starttls":
            server.starttls(context=trusting_context())
        if email.user:
            server.login(email.user, password)
        try:
            refused = server.send_message(message, to_addrs=addressees)
        except smtplib.SMTPRecipientsRefused as error:  # also when it hangs up half-way
            refused = dict.fromkeys(addressees, (421, "the server hung up")) | error.recipients
        except smtplib.SMTPDataError as error:
            refused = dict.fromkeys(addressees, (error.smtp_code, error.smtp_error))
        with contextlib.suppress(OSError):  # a failed farewell undoes no delivery
            server.quit()
    return {address: _in_words(*reply) for address, reply in refused.items()}


def _in_words(code: int, reply: bytes | str) -> str:
    text = reply if isinstance(reply, str) else reply.decode(errors="replace")
    verdict = FOR_GOOD if code >= _FIRST_PERMANENT_CODE else "refused for now: "
    return f"{verdict}{code} {one_line(text)}".replace("\0", "")


def _connect(email: Email, timeout_s: float) -> smtplib.SMTP:
    host, port = split_address(email.server, _SMTP_PORTS[email.security])
    name = email.sender.partition("@")[2]
    if email.security == "tls":
        return smtplib.SMTP_SSL(host, port, name, timeout=timeout_s, context=trusting_context())
    return smtplib.SMTP(host, port, name, timeout_s)
