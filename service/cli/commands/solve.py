"""The solve command."""

import json
import math
import time
from pathlib import Path

from service.cli.terminal import make_folder, progress
from service.config.fields import channel_pattern
from service.config.loading import load_settings
from service.config.schema import Settings
from service.errors import InputError
from service.files import write_atomically
from service.ingest.bundle_contents import RESULT_FILE, SOLUTION_FILES
from service.ingest.bundles import Bundle, read_bundle
from service.ingest.catalogs.trigger_files import GivenOrigin
from service.ingest.catalogs.triggers import Trigger, event_id_of
from service.ingest.stations.inventory import matches
from service.pipeline.offline import BundleResult, solve_bundle
from service.pipeline.planning.plan import Decision
from service.publish import documents
from service.publish.formats.gcmt.cmtsolution import cmtsolution
from service.publish.formats.gcmt.ndk import ndk
from service.publish.formats.quakeml.solution import Identity, solution_quakeml
from solvers.inversion.results import Refusal
from solvers.methods.registry import METHODS
from solvers.records.channel import Reason

EXIT_DECLINED = 3


def solve_and_write(
    folder: Path,
    out: Path,
    method: str | None,
    config: Path | None,
    exclude: list[str],
    usable_band_hz: tuple[float, float] | None,
    with_report: bool,
    given: GivenOrigin,
) -> int:
    if method is not None and method not in METHODS:
        raise InputError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    if usable_band_hz and not 0 <= usable_band_hz[0] < usable_band_hz[1]:
        raise InputError("--usable-band takes LOW and HIGH in Hz, with 0 <= LOW < HIGH")
    is_earlier_result = (out / RESULT_FILE).exists()
    if out.resolve() == folder.resolve() and not is_earlier_result:
        for name in filter(lambda name: (out / name).exists(), SOLUTION_FILES):
            raise InputError(f"--out: the result would replace the bundle's {name}")
    settings = load_settings(config)
    with progress() as say:
        say(f"Reading {folder}")
        bundle = read_bundle(folder, given)
        settings = _excluding(settings, exclude, bundle)
        make_folder(out)
        result = solve_bundle(
            bundle,
            settings,
            method,
            usable_band_hz or (0, math.inf),
            lambda m: say(f"Solving: {m}"),
        )
    document = write_result(result, bundle.trigger, settings, out, with_report)
    print(summary_line(document))
    return 0 if result.preferred else EXIT_DECLINED


def _excluding(settings: Settings, exclude: list[str], bundle: Bundle) -> Settings:
    channels = bundle.inventory.channels_open_after(-math.inf)
    channels += [channel[:-1] + rotated for channel in channels for rotated in "RT"]
    try:
        patterns = [channel_pattern(part) for entry in exclude for part in entry.split(",")]
    except ValueError as error:
        raise InputError(f"--exclude: {error}") from None
    for pattern in patterns:
        if not any(matches(channel, [pattern]) for channel in channels):
            raise InputError(f"--exclude: no channel of the bundle matches {pattern}")
    stations = settings.stations.model_copy(
        update={"exclude": (*settings.stations.exclude, *patterns)}
    )
    return settings.model_copy(update={"stations": stations})


def write_result(
    result: BundleResult, trigger: Trigger, settings: Settings, out: Path, with_report: bool
) -> documents.Document:
    """result.json goes last, and no file of an earlier run is left to contradict it."""
    best = result.preferred
    document = documents.solution_document(best, trigger) if best else _declined(result)
    document |= {
        "trigger": documents.trigger_document(trigger),
        "plan": [decision.summary() for decision in result.decisions],
        "other_solutions": [documents.result_document(other, trigger) for other in result.others],
    }
    files: dict[str, bytes | str | None] = dict.fromkeys(SOLUTION_FILES)
    if best:
        document["provenance"] = documents.provenance(best, trigger, settings)
        identity = Identity(settings.publisher, event_id_of(trigger), 1, time.time())
        files["solution.xml"] = solution_quakeml(best, trigger, identity)
        for name, export in ("CMTSOLUTION", cmtsolution), ("solution.ndk", ndk):
            files[name] = export(document, document["trigger"], event_id_of(trigger))
    if with_report:
        from service.web.rendering import report_page

        files["report.html"] = report_page(document, documents.waveform_rows(best) if best else [])
    files[RESULT_FILE] = json.dumps(document, indent=1, allow_nan=False) + "\n"
    try:
        for name, content in files.items():
            if content is None:
                (out / name).unlink(missing_ok=True)
            else:
                write_atomically(out / name, content)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    return document


def _declined(result: BundleResult) -> documents.Document:
    refusals = [o.result for o in result.outcomes if isinstance(o.result, Refusal)]
    tried: list[Refusal] | list[Decision] = refusals or result.decisions
    # A channel that one method could not reach may have a real fault in the eyes of another.
    exclusions = sorted(
        (exclusion for each in tried for exclusion in each.exclusions),
        key=lambda exclusion: exclusion.reason is not Reason.OUT_OF_RANGE,
    )
    return {
        "status": "declined",
        "reason": "; ".join(f"{each.method}: {each.reason}" for each in tried),
        "excluded": documents.exclusion_rows({e.channel: e for e in exclusions}.values()),
    }


def summary_line(document: documents.Document) -> str:
    if document["status"] == "declined":
        return f"declined: {document['reason']}"
    plane = "{strike_deg:.0f}/{dip_deg:.0f}/{rake_deg:.0f}".format(**document["nodal_planes"][0])
    return (
        "{method}, grade {grade}: Mw {mw:.2f} +/- {mw_sigma:.2f}, depth {depth_km:.0f} km, "
        "plane {plane} +/- {kagan_90_deg:.0f} deg, fit {variance_reduction:.0f} %, "
        "{station_count} stations"
    ).format(plane=plane, **document)
