import pytest

from service.config.schema import Settings
from service.ingest.bundles import read_bundle
from service.replay.scenario import write_scenario
from service.store.database import Database
from solvers.greens.cache import ArrayCache
from tests.helpers import make_settings


@pytest.fixture(scope="session")
def scenario(tmp_path_factory, own_environment):
    """The demo's bundles, by regime."""
    cache = ArrayCache(Settings().cache_dir)
    folders = write_scenario(tmp_path_factory.mktemp("scenario"), cache, lambda regime: None)
    return {folder.name: read_bundle(folder) for folder in folders}


@pytest.fixture
def database_settings():
    return {}


@pytest.fixture
def database(tmp_path, database_settings):
    database = Database(make_settings(tmp_path, database=database_settings))
    database.prepare()
    yield database
    database.close()
