"""A release's data folder, unpacked, upgraded and run by today's code as an operator would."""

import json
import math
import os
import tarfile
import time
from contextlib import ExitStack
from pathlib import Path

from service.config.loading import load_settings
from service.ingest.bundles import read_bundle
from service.replay.fdsn_server import FdsnReplay
from service.replay.seedlink_server import SeedLinkReplay
from service.replay.tape import Tape
from service.store.database import Database
from service.store.lease import Leadership
from tests.support.helpers import get, quaketensor, wait_until
from tests.support.office import TOKEN
from tests.support.rig import DaemonProcess, Receiver
from tests.support.tools import program, run

FOLDER = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in FOLDER.glob("*/data.tar.xz"))
SUFFIXES = ("xml", "scml", "geojson", "csv", "ndk", "cmt", "meca", "txt")


def unpack(release, folder):
    with tarfile.open(FOLDER / release / "data.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def surroundings(seedlink_address, fdsn_url, hook_url, database_url):
    """The variables that point a stored configuration at this run's loopback servers."""
    return {
        "QUAKETENSOR_SEEDLINK__0__ADDRESS": seedlink_address,
        "QUAKETENSOR_STATIONS__SERVICES__0__URL": fdsn_url,
        "QUAKETENSOR_WAVEFORMS__DATASELECT__0__URL": fdsn_url,
        "QUAKETENSOR_CATALOGS__0__URL": fdsn_url,
        "QUAKETENSOR_PUSH__0__WEBHOOK__URL": hook_url,
        "QUAKETENSOR_SECRET_HOOK": TOKEN,
        "QUAKETENSOR_SECRET_DUTY": TOKEN,
        "QUAKETENSOR_TOKEN": TOKEN,
    } | ({"QUAKETENSOR_DATABASE__URL": database_url} if database_url else {})


class Installation(ExitStack):
    """`root` is an unpacked archive. The servers know its events and stations, but have no records."""

    def __init__(self, root, database_url=None):
        super().__init__()
        self.folder = root / ("postgresql" if database_url else "sqlite")
        self.config = self.folder / "quaketensor.toml"
        if database_url:
            options = "--quiet", "--set=ON_ERROR_STOP=1", "--file", self.folder / "database.sql"
            run(program("psql", "postgresql"), *options, database_url)
        self.bundles = {
            path.relative_to(self.folder).as_posix(): read_bundle(path)
            for path in sorted(self.folder.glob("data/records/*/*"))
        }
        self.tape = Tape(time.time)
        for bundle in {each.trigger.public_id: each for each in self.bundles.values()}.values():
            self.tape.triggers[bundle.trigger.public_id] = bundle.trigger
            self.tape.inventories.append(bundle.metadata)
        seedlink, fdsn, self.receiver = map(
            self.enter_context, (SeedLinkReplay(self.tape), FdsnReplay(self.tape), Receiver())
        )
        self.environment = os.environ | surroundings(
            seedlink.address, fdsn.url, self.receiver.url, database_url
        )
        self.environment["QUAKETENSOR_CONFIG"] = str(self.config)
        self.settings = load_settings(self.config, self.environment)
        self.database = Database(self.settings)
        self.callback(self.database.close)

    def recorded(self, name):
        return json.loads((self.folder / f"{name}.json").read_text())

    def command(self, *arguments):
        return quaketensor(*arguments, env=self.environment, cwd=self.folder)

    def upgrade(self):
        done = self.command("db", "upgrade")
        assert done.returncode == 0, done.stderr

    def stand_by(self):
        """A standby serves all that is stored, and changes none of it."""
        self._leader = Leadership(self.database, "another daemon", math.inf)
        self._leader.contend()
        self.daemon = DaemonProcess(self.config, env=self.environment)
        self.callback(self.daemon.kill)
        self.url = self.daemon.wait_for(r"serving on (http://[\d.:]+)")[1]
        self.environment["QUAKETENSOR_URL"] = self.url

    def take_over(self):
        """Returns when the daemon has done the jobs and sent the notices that were waiting."""
        self._leader.resign()
        wait_until(lambda: not self.answer("/api/jobs") and not self.answer("/api/outbox"), 300)

    def answer(self, address):
        response = get(self.url + address).raise_for_status()
        is_json = "json" in response.headers["Content-Type"]
        return response.json() if is_json else response.text.replace(self.url, "")
