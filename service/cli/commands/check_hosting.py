"""What works from an operator's shell, or seems to, and then fails under systemd or in SeisComP."""

import shutil
import time
from pathlib import Path

from service.cli.commands.deployment import shipped_folder
from service.config.outputs import PushTarget
from service.config.schema import Settings
from service.daemon.unit import UNIT_NAME, Unit
from service.errors import InputError
from service.files import read_text
from service.ingest.catalogs.event_service import CatalogClient
from service.ingest.catalogs.triggers import Trigger
from service.pipeline.events.seiscomp_origins import catalog_of
from service.publish.formats.seiscomp import own_id, wrong_prefix

_NEXT_LINE = "\n      "
_LONGEST_LOOK_BACK_H = 30 * 24


class Caution(str):
    """A finding that need not be a fault, such as stations that may only be down."""


def check_unit(settings: Settings, config: Path) -> str:
    """A failure only if the installed unit runs this very configuration."""
    installed = Unit.installed()
    unit = installed or Unit([read_text(shipped_folder("systemd") / UNIT_NAME)])
    problems = [_why_not_run(unit, target.command[0]) for target in settings.push if target.command]
    problems += map(unit.why_hidden, settings.waveforms.archives)
    if installed and installed.runs(config):
        read = [*settings.stations.files, settings.triggers.watch_dir]
        read += [model.file for model in settings.models]
        written = [settings.data_dir, settings.waveforms.buffer_dir, settings.waveforms.records_dir]
        written += [target.folder for target in settings.push]
        if "cache_dir" in settings.model_fields_set:  # the default is the unit's own
            written.append(settings.cache_dir)
        problems += map(unit.why_hidden, filter(None, read))
        problems += map(unit.why_read_only, filter(None, written))
        if any(problems):
            raise InputError(_NEXT_LINE.join(filter(None, problems)))
        return f"{UNIT_NAME} lets the daemon reach its folders and programs"
    if any(problems):
        head = "this configuration would not work under the systemd unit"
        return Caution(_NEXT_LINE.join([head, *filter(None, problems)]))
    return "no installed unit runs this configuration"


def _why_not_run(unit: Unit, program: str) -> str:
    if found := shutil.which(program, path=unit.search_path):
        return unit.why_hidden(Path(found).absolute())
    return "" if "/" in program else f"{program} is not on the unit's PATH; give its whole path"


def check_seiscomp(settings: Settings, target: PushTarget) -> str:
    """Whether SeisComP's database really holds an origin cannot be seen from here."""
    names, doubts = [Path(word).name for word in target.command], []
    if names[:1] == ["scdispatch"]:
        doubts.append("a service lacks SeisComP's environment; run 'seiscomp exec scdispatch'")
    if "scdispatch" in names and not any("merge-without-remove" in name for name in names):
        doubts.append("give scdispatch '-O merge-without-remove', or updates go wrong")
    if (catalog := catalog_of(target, settings)) is None:
        summary = "origins come as files, so their ids cannot be tried"
    else:
        client, now = CatalogClient(catalog), time.time()
        listings = (
            client.between(now - 3600 * hours, now).reports
            for hours in (catalog.window_hours, _LONGEST_LOOK_BACK_H)
        )
        triggers = (each for reports in listings for each in reports if isinstance(each, Trigger))
        summary = f"mechanisms name the origins of the catalog {catalog.name}"
        if (trigger := next(triggers, None)) is None:
            doubts.append("it has no event of the last month, so its ids cannot be tried")
        elif problem := wrong_prefix(trigger.public_id, trigger.origin_id, settings.publisher):
            raise InputError(f"catalog {catalog.name}: {problem}")
        else:
            summary += f", such as {own_id(trigger.origin_id, settings.publisher)}"
        if target.catalog is None and len(settings.catalogs) > 1:
            doubts.append("that is only the first of several; name SeisComP's own with catalog")
    return Caution(_NEXT_LINE.join([summary, *doubts])) if doubts else summary
