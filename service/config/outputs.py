"""Settings of who may review, and of where solutions are pushed."""

import os
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from service.config.fields import Address, HttpUrl, Name, Polygon
from service.errors import InputError
from service.files import read_text
from solvers.settings import LocalPath, Section

FormatName = Literal[
    "quakeml", "scml", "seiscomp", "geojson", "csv", "ndk", "cmtsolution", "psmeca", "bulletin",
    "isf", "anss",
]  # fmt: skip
MOMENT_FORMATS: tuple[FormatName, ...] = ("ndk", "cmtsolution", "psmeca", "anss")
"""They cannot hold a mechanism without an Mw."""
FigureFormat = Literal["png", "svg", "pdf"]
Mailbox = Annotated[str, Field(pattern=r"^[^@\s<>,;]+@[^@\s<>,;]+$")]

NOTICE_FILE_NAME = "{key}.{kind}.{suffix}"
PLACEHOLDER = re.compile(r"\{(\w*)\}")

_SHORTEST_KEY = 16
_OF_EVERY_NOTICE = ("key", "kind", "event", "version", "catalog_code")


def _check_placeholders(template: str, known: tuple[str, ...]) -> None:
    names = {f"{{{name}}}" for name in known}
    rest = PLACEHOLDER.sub(lambda found: "" if found[0] in names else found[0], template)
    if "{" in rest or "}" in rest:
        raise ValueError(f"braces may hold only {', '.join(known)}")
    if not template.isprintable():
        raise ValueError("it must be one line of printable text")


def _subject(template: str) -> str:
    _check_placeholders(template, (*_OF_EVERY_NOTICE, "title"))
    return template


def _file_name(template: str) -> str:
    _check_placeholders(template, (*_OF_EVERY_NOTICE, "suffix"))
    if any(not part.strip(".") for part in template.split("/")):
        raise ValueError("it must be a path inside the folder, with no leading / and no ..")
    return template


class Secret(Section):
    file: LocalPath | None = None
    """A file that holds it."""
    variable: str | None = Field(default=None, pattern=r"^QUAKETENSOR_SECRET_\w+$")
    """Or an environment variable whose name starts with QUAKETENSOR_SECRET_."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.variable is None):
            raise ValueError("give either file or variable")
        return self

    def read(self) -> str:
        text = read_text(self.file) if self.file else os.environ.get(str(self.variable), "")
        if not text.strip():
            raise InputError(f"the secret in {self.file or self.variable} is missing or empty")
        return text.strip()

    def read_key(self) -> bytes:
        """For secrets that we choose ourselves, and so can ask to be hard to guess."""
        if len(key := self.read()) < _SHORTEST_KEY:
            raise InputError(
                f"the secret in {self.file or self.variable} needs {_SHORTEST_KEY} characters "
                "or more; 'openssl rand -hex 24' makes one"
            )
        return key.encode()


class Operator(Section):
    name: str = Field(min_length=1, max_length=64)
    """Logged with every action."""
    token: Secret
    """What the operator signs in with; 16 characters or more."""


class Webhook(Section):
    url: HttpUrl
    """Receives a POST for each notice."""
    secret: Secret
    """The key that signs it; 16 characters or more."""


class Email(Section):
    server: Address
    """HOST:PORT of the SMTP server."""
    sender: Mailbox
    """The From address."""
    recipients: tuple[Mailbox, ...] = Field(min_length=1)
    """The To addresses."""
    security: Literal["starttls", "tls", "none"] = "starttls"
    """`starttls`, `tls` or `none`."""
    user: str | None = None
    """To log in with."""
    password: Secret | None = None
    """That user's password."""
    subject: Annotated[str, AfterValidator(_subject)] | None = None
    """In place of the solution's title. It takes the placeholders in delivery.md."""
    body: Literal["bulletin", "document"] = "bulletin"
    """`bulletin` has the document attached; `document` puts it into the body instead."""
    figure: FigureFormat | None = None
    """Attach the solution's figure, as `png`, `svg` or `pdf`."""

    @model_validator(mode="after")
    def _whole_login(self) -> Self:
        if (self.user is None) != (self.password is None):
            raise ValueError("give both user and password, or neither")
        return self


class PushTarget(Section):
    name: Name
    """Shown in metrics. Undelivered notices, and what the target was told, belong to this name."""
    format: FormatName = "quakeml"
    """One of the formats in feeds.md."""
    folder: LocalPath | None = None
    """Write a file for each notice here."""
    command: tuple[str, ...] = ()
    """Or run this program with these arguments, with the document on standard input."""
    webhook: Webhook | None = None
    email: Email | None = None
    catalog: Name | None = None
    """The catalog whose ids the receiver knows, or `watched-folder`. By default the one whose origin
    was solved, and for the format `seiscomp` the first."""
    file_name: Annotated[str, AfterValidator(_file_name)] = NOTICE_FILE_NAME
    """Of the file in `folder`, or of the attachment. It takes the placeholders in delivery.md."""
    min_magnitude: float | None = Field(default=None, allow_inf_nan=False)
    """Leave out solutions with a smaller Mw."""
    polygon: Polygon = ()
    """Leave out epicentres outside these corners, each [longitude, latitude]."""
    grades: tuple[Literal["A", "B", "C", "D"], ...] = Field(("A", "B", "C", "D"), min_length=1)
    """Leave out other grades. C and D are published only if an operator confirms them."""
    reviewed_only: bool = False
    """Leave out solutions that no operator has chosen or confirmed."""
    final_only: bool = False
    """Leave out preliminary solutions, and their withdrawals."""
    without_mw: bool = False
    """Also send mechanisms that have no Mw and no tensor, as those from picks alone."""
    needs_review: bool = False
    """Also tell of events that wait for review, in plain text."""
    timeout_s: float = Field(default=30.0, gt=0)
    """For one attempt."""
    max_pause_s: float = Field(default=300.0, gt=0)
    """The pause between attempts doubles from one second up to this."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(map(bool, (self.folder, self.command, self.webhook, self.email))) != 1:
            raise ValueError("give exactly one of folder, command, webhook and email")
        if self.needs_review and self.format in ("scml", "seiscomp"):
            raise ValueError("needs_review sends plain text, which SeisComP cannot import")
        if self.without_mw and self.format in MOMENT_FORMATS:
            raise ValueError(f"without_mw is of no use for {self.format}, which needs a moment")
        templates = f"{self.file_name} {self.email and self.email.subject}"
        is_id_sent = self.format in ("seiscomp", "anss") or "{catalog_code}" in templates
        if self.catalog and not is_id_sent:
            raise ValueError("catalog is only for the formats seiscomp and anss, or {catalog_code}")
        return self

    @model_validator(mode="after")
    def _usable_file_name(self) -> Self:
        if self.file_name == NOTICE_FILE_NAME:
            return self
        is_attached = self.email and self.email.body == "bulletin" and self.format != "bulletin"
        if not (self.folder or is_attached):
            raise ValueError("file_name is only for a folder, or for mail with an attachment")
        if self.email and "/" in self.file_name:
            raise ValueError("the file_name of an attachment cannot hold a /")
        names = set(PLACEHOLDER.findall(self.file_name))
        if self.folder and names & {"kind", "version"} and "key" not in names:
            raise ValueError(
                "a file_name with {kind} or {version} needs {key} too, or a file would outlive "
                "its solution unnoticed"
            )
        return self
