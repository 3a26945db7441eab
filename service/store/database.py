"""Opening the database, its transactions and its schema version."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, create_engine, event, make_url, text
from sqlalchemy.exc import (
    ArgumentError,
    DBAPIError,
    InterfaceError,
    NoSuchModuleError,
    OperationalError,
)
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import Session

from service.config.schema import Settings
from service.errors import InputError
from service.files import read_text

_SQLITE_BUSY_S = 30
# A server that vanishes without closing its connections is noticed within about 15 s.
_POSTGRES_ARGUMENTS = {
    "connect_timeout": 5,
    "keepalives_idle": 5,
    "keepalives_interval": 3,
    "keepalives_count": 3,
    "tcp_user_timeout": 15_000,
}
# The server ends the turn of a writer that has frozen, so that a standby can take over.
_TAKE_TURN = text(
    "SELECT set_config('idle_in_transaction_session_timeout', '10s', true),"
    " pg_advisory_xact_lock(hashtext('quaketensor'))"
)


def is_outage(error: Exception) -> bool:
    """Whether the same step may well succeed later."""
    is_cut_off = isinstance(error, DBAPIError) and error.connection_invalidated
    return is_cut_off or isinstance(error, OperationalError | InterfaceError | PoolTimeoutError)


def database_url(settings: Settings) -> URL:
    if settings.database.url is None:
        return URL.create("sqlite", database=str(settings.data_dir / "quaketensor.sqlite"))
    try:
        url = make_url(settings.database.url)
    except (ArgumentError, ValueError):
        raise InputError("database.url is not a URL like postgresql://user@host/name") from None
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if settings.database.password_file:
        url = url.set(password=read_text(settings.database.password_file).strip())
    return url


class Database:
    def __init__(self, settings: Settings) -> None:
        url = database_url(settings)
        self.name = url.render_as_string(hide_password=True)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        if self.is_sqlite and url.database:
            try:
                Path(url.database).parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot create {error.filename}: {error.strerror}") from None
        arguments = {"timeout": _SQLITE_BUSY_S} if self.is_sqlite else _POSTGRES_ARGUMENTS
        try:
            self.engine = create_engine(url, pool_pre_ping=True, connect_args=arguments)
        except (ImportError, NoSuchModuleError) as error:
            raise InputError(
                f"{self.name}: {error}; PostgreSQL needs the extra 'postgres'"
            ) from None
        if self.is_sqlite:
            event.listen(self.engine, "connect", _configure_sqlite)
            event.listen(self.engine, "begin", _begin_sqlite)
        else:
            event.listen(self.engine, "begin", _begin_postgres)
        self._writers = threading.RLock()

    def reading(self) -> Session:
        return Session(self.engine, expire_on_commit=False)

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """One transaction. Writers of all processes take turns, so what one reads stays true."""
        engine = self.engine.execution_options(writes=True)
        with self._writers, Session(engine, expire_on_commit=False) as session, session.begin():
            yield session

    def close(self) -> None:
        self.engine.dispose()

    def revisions(self) -> tuple[str | None, str]:
        """The database's revision and the code's. Raises InputError if the database is newer."""
        scripts = ScriptDirectory.from_config(_alembic())
        try:
            with self.engine.connect() as connection:
                current = MigrationContext.configure(connection).get_current_revision()
        except DBAPIError as error:
            raise InputError(f"cannot open the database {self.name}: {error.orig}") from None
        if current and current not in {script.revision for script in scripts.walk_revisions()}:
            raise InputError(
                f"the database {self.name} is at revision {current}, from a newer quaketensor; "
                "install that version"
            )
        return current, str(scripts.get_current_head())

    def upgrade(self) -> None:
        self.revisions()
        with self.engine.execution_options(writes=True).begin() as connection:
            command.upgrade(_alembic(connection), "head")

    def prepare(self) -> None:
        """Create the schema in an empty database. Changing a used one is left to the operator."""
        current, head = self.revisions()
        if current is None:
            self.upgrade()
        elif current != head:
            raise InputError(
                f"the database {self.name} is at revision {current}, and this version needs {head}; "
                "back it up and run 'quaketensor db upgrade'"
            )


def _alembic(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    location = str(resources.files("quaketensor_migrations"))
    config.set_main_option("script_location", location.replace("%", "%%"))
    return config


def _configure_sqlite(connection: Any, _record: Any) -> None:
    connection.isolation_level = None  # the driver's own BEGIN comes too late, and never for DDL
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA foreign_keys = ON")


def _begin_sqlite(connection: Connection) -> None:
    writes = connection.get_execution_options().get("writes")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")


def _begin_postgres(connection: Connection) -> None:
    if connection.get_execution_options().get("writes"):
        connection.execute(_TAKE_TURN)
