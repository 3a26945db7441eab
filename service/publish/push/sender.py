"""Sending one notice: to a folder, a signed webhook, e-mail or a command."""

import logging
from collections.abc import Sequence

from service.config.outputs import PushTarget
from service.config.schema import Settings
from service.files import write_atomically
from service.publish.formats.registry import FORMATS
from service.publish.push import command, mail, webhook
from service.publish.push.notices import Notice, notice_text

log = logging.getLogger(__name__)


class Sender:
    """Secrets are read at once, so that a missing one stops the daemon from starting."""

    def __init__(self, target: PushTarget, settings: Settings) -> None:
        self._target, self._settings, self._format = target, settings, FORMATS[target.format]
        if target.format == "scml":
            log.warning(
                'push %s: "scml" holds whole events; to import into SeisComP, use "seiscomp"',
                target.name,
            )
        self._key = target.webhook.secret.read_key() if target.webhook else b""
        self._password = (
            target.email.password.read() if target.email and target.email.password else ""
        )

    def send(self, notice: Notice, addressees: Sequence[str]) -> dict[str, str]:
        """Only mail has addressees. Returns the error of each one that was refused."""
        target, kind = self._target, self._format
        if notice.is_call_for_review:  # never in a form that a program could take for a solution
            kind, document = FORMATS["bulletin"], notice_text(notice, self._settings).encode()
        else:
            replaced = [notice.replaced] if notice.replaced and kind.keeps_versions else []
            document = kind.write([*replaced, notice.entry], self._settings.publisher)
        name = f"{notice.key}.{notice.kind}.{kind.suffix}"
        if target.folder:
            write_atomically(target.folder / name, document)
        elif target.webhook:
            webhook.post(
                target.webhook,
                notice,
                document,
                media_type=kind.media_type,
                key=self._key,
                timeout_s=target.timeout_s,
            )
        elif target.email and addressees:
            message = mail.compose(target.email, notice, self._settings)
            if document and kind is not FORMATS["bulletin"]:
                mail.attach(message, document, kind.media_type, name)
            if target.email.figure and not notice.entry.standing.withdrawal:
                mail.attach_figure(message, notice, target.email.figure)
            return mail.deliver(target.email, message, addressees, self._password, target.timeout_s)
        elif target.command:
            command.run(target.command, notice, document, target.timeout_s)
        return {}
