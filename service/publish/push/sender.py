"""Sending one notice: to a folder, a signed webhook, e-mail or a command."""

import logging

from service.config.outputs import PushTarget
from service.config.schema import Settings
from service.files import write_atomically
from service.publish.formats.registry import FORMATS
from service.publish.push import command, mail, webhook
from service.publish.push.notices import Notice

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

    def send(self, notice: Notice) -> None:
        target = self._target
        replaced = [notice.replaced] if notice.replaced and self._format.keeps_versions else []
        document = self._format.write([*replaced, notice.entry], self._settings.publisher)
        name = f"{notice.key}.{notice.kind}.{self._format.suffix}"
        if target.folder:
            write_atomically(target.folder / name, document)
        elif target.webhook:
            webhook.post(
                target.webhook,
                notice,
                document,
                media_type=self._format.media_type,
                key=self._key,
                timeout_s=target.timeout_s,
            )
        elif target.email:
            message = mail.compose(target.email, notice, self._settings)
            if document and target.format != "bulletin":
                mail.attach(message, document, self._format.media_type, name)
            mail.deliver(target.email, message, self._password, target.timeout_s)
        else:
            command.run(target.command, notice, document, target.timeout_s)
