import pytest

from service.config.schema import Settings
from service.ingest.bundles import read_bundle
from service.pipeline.offline import solve_bundle
from service.replay.scenario import write_scenario
from service.store.database import Database
from solvers.greens.cache import ArrayCache
from tests.helpers import make_settings
from tests.observatory.office import Office
from tests.observatory.rig import Rig
from tests.observatory.tools import Postgres


@pytest.fixture(scope="session")
def scenario(tmp_path_factory, own_environment):
    """The demo's bundles, by regime."""
    cache = ArrayCache(Settings().cache_dir)
    folders = write_scenario(tmp_path_factory.mktemp("scenario"), cache, lambda regime: None)
    return {folder.name: read_bundle(folder) for folder in folders}


@pytest.fixture(scope="session")
def solution(scenario, tmp_path_factory):
    settings = make_settings(tmp_path_factory.mktemp("solution"))
    return solve_bundle(scenario["near-source"], settings, "near-source").preferred


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as cluster:
        yield cluster


@pytest.fixture(params=["sqlite", "postgresql"])
def database_settings(request):
    return {} if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()


@pytest.fixture
def database(tmp_path, database_settings):
    database = Database(make_settings(tmp_path, database=database_settings))
    database.prepare()
    yield database
    database.close()


@pytest.fixture
def office(tmp_path, database):
    return Office(tmp_path, database, push=[{"name": "folder", "folder": "pushed"}])


@pytest.fixture
def rig(tmp_path, scenario):
    with Rig(tmp_path, scenario["near-source"]) as rig:
        yield rig


@pytest.fixture
def postgres_rig(tmp_path, scenario, postgres):
    with Rig(tmp_path, scenario["near-source"], postgres.new_database()) as rig:
        yield rig
