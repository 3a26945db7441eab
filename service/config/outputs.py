"""Settings of who may review, and of where solutions are pushed."""

import os
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from service.config.fields import Address, HttpUrl, Name
from service.errors import InputError
from service.files import read_text
from solvers.settings import LocalPath, Section

FormatName = Literal[
    "quakeml", "scml", "seiscomp", "geojson", "csv", "ndk", "cmtsolution", "psmeca", "bulletin"
]
MOMENT_FORMATS: tuple[FormatName, ...] = ("ndk", "cmtsolution", "psmeca")
"""They cannot hold a mechanism without an Mw."""
FigureFormat = Literal["png", "svg", "pdf"]
Mailbox = Annotated[str, Field(pattern=r"^[^@\s<>,;]+@[^@\s<>,;]+$")]

_SHORTEST_KEY = 16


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
    figure: FigureFormat | None = None
    """Attach the solution's figure, as `png`, `svg` or `pdf`."""

    @model_validator(mode="after")
    def _whole_login(self) -> Self:
        if (self.user is None) != (self.password is None):
            raise ValueError("give both user and password, or neither")
        return self


class PushTarget(Section):
    name: Name
    """Shown in metrics. Undelivered notices belong to this name."""
    format: FormatName = "quakeml"
    """One of the formats in feeds.md."""
    folder: LocalPath | None = None
    """Write a file for each notice here."""
    command: tuple[str, ...] = ()
    """Or run this program with these arguments, with the document on standard input."""
    webhook: Webhook | None = None
    email: Email | None = None
    catalog: Name | None = None
    """For the format `seiscomp`: the catalog that is this SeisComP's own event service, or
    `watched-folder`. By default the first catalog."""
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
        if self.catalog and self.format != "seiscomp":
            raise ValueError('catalog is only for format = "seiscomp"')
        return self
