"""Sending one notice: to a folder, a signed webhook, e-mail or a command."""

import logging
from collections.abc import Sequence

from service.config.outputs import NOTICE_FILE_NAME, PushTarget
from service.config.schema import Settings
from service.publish.formats.registry import FORMATS
from service.publish.push import command, folder, mail, webhook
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
        file_name = target.file_name
        if notice.is_call_for_review:  # never in a form that a program could take for a solution
            file_name = NOTICE_FILE_NAME
            kind, document = FORMATS["bulletin"], notice_text(notice, self._settings).encode()
        else:
            replaced = [notice.replaced] if notice.replaced and kind.keeps_versions else []
            document = kind.write([*replaced, notice.entry], self._settings.publisher)
        if target.folder:
            folder.write(target.folder, file_name, notice, document, kind.suffix)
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
            is_body = bool(document) and target.email.body == "document"
            body = document.decode() if is_body else notice_text(notice, self._settings)
            message = mail.compose(target.email, notice, body, self._settings)
            if document and not is_body and kind is not FORMATS["bulletin"]:
                name = notice.file_name(file_name, kind.suffix)
                mail.attach(message, document, kind.media_type, name)
            if target.email.figure and not notice.entry.standing.withdrawal:
                mail.attach_figure(message, notice, target.email.figure)
            return mail.deliver(target.email, message, addressees, self._password, target.timeout_s)
        elif target.command:
            command.run(target.command, notice, document, target.timeout_s)
        return {}
