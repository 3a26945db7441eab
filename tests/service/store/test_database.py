import sqlite3
import time
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from service.errors import InputError
from service.store.database import Database
from service.store.lease import Leadership
from service.store.tables import Base
from tests.support.helpers import make_settings, make_trigger
from tests.support.office import Office, variant
from tests.support.tools import program, run


def test_the_migrations_build_exactly_the_models(database):
    with database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []


def test_a_newer_database_is_refused(database):
    with database.writing() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    for step in (database.prepare, database.upgrade):
        with pytest.raises(InputError, match="revision 9999, from a newer quaketensor"):
            step()


def test_a_standby_leads_only_after_the_leader_has_fallen_silent_or_resigned(database):
    first, second = (Leadership(database, name, lease_s=1) for name in ("first", "second"))
    for _ in range(4):
        first.contend()
        second.contend()
        assert not second.is_leading()
        time.sleep(0.35)
    time.sleep(0.7)
    assert not first.is_leading()
    second.contend()
    first.contend()
    assert (first.leader, second.leader) == ("second", "second")
    second.resign()
    first.contend()
    assert first.leader == "first"


def test_a_backup_taken_while_in_use_restores_to_a_working_database(
    office, solution, database_settings, tmp_path, request
):
    office.announce(make_trigger(), jobs=2)
    office.finish(variant(solution, "B", 20))
    if database_settings:
        restored = request.getfixturevalue("postgres").new_database()
        run(
            program("pg_dump"),
            "--format=custom",
            "--file",
            tmp_path / "dump",
            database_settings["url"],
        )
        run(program("pg_restore"), "--no-owner", "--dbname", restored["url"], tmp_path / "dump")
    else:
        with closing(sqlite3.connect(tmp_path / "data/quaketensor.sqlite")) as live:
            live.execute("VACUUM INTO ?", [str(tmp_path / "copy.sqlite")])
        restored = {"url": f"sqlite:///{tmp_path}/copy.sqlite"}
    with closing(Database(make_settings(tmp_path, database=restored))) as database:
        database.prepare()
        copy = Office(tmp_path, database, push=[{"name": "folder", "folder": "pushed"}])
        copy.finish(variant(solution))
        copy.announce(make_trigger("later"))
        assert copy.next_job().job_id == 3
        assert copy.notices() == [("published", 1), ("revised", 2)]
