"""The solve command."""

import json
import math
import sys
import time
from collections.abc import Collection
from pathlib import Path

from service.cli.commands.solve_phases import solve_each
from service.cli.terminal import make_folder, progress, saying_when_compiling
from service.config.loading import load_settings
from service.config.schema import Settings
from service.errors import InputError
from service.files import write_atomically
from service.ingest.bundle_contents import RESULT_FILE, SOLUTION_FILES
from service.ingest.bundles import Bundle, read_bundle
from service.ingest.catalogs.trigger_files import GivenOrigin
from service.ingest.catalogs.triggers import Trigger, event_id_of
from service.ingest.phases.events import bundles_of
from service.ingest.phases.files import phase_files_at
from service.pipeline.offline import BundleResult, check_method, excluding, solve_bundle
from service.pipeline.result_file import result_file, summary_line
from service.publish import documents
from service.publish.entries import State
from service.publish.figures import BEACHBALL_FORMATS, FIGURE_TYPES, beachball_file, figure_file
from service.publish.formats.gcmt.cmtsolution import cmtsolution
from service.publish.formats.gcmt.ndk import ndk
from service.publish.formats.quakeml.solution import Identity, solution_quakeml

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
    unit: str,
    figures: list[str],
    with_beachball: bool = False,
) -> int:
    check_method(method)
    for unknown in sorted(set(figures) - set(FIGURE_TYPES)):
        raise InputError(f"--figure: {unknown!r} is not one of {', '.join(FIGURE_TYPES)}")
    if usable_band_hz and not 0 <= usable_band_hz[0] < usable_band_hz[1]:
        raise InputError("--usable-band takes LOW and HIGH in Hz, with 0 <= LOW < HIGH")
    is_earlier_result = (out / RESULT_FILE).exists()
    if out.resolve() == folder.resolve() and not is_earlier_result:
        for name in filter(lambda name: (out / name).exists(), SOLUTION_FILES):
            raise InputError(f"--out: the result would replace the bundle's {name}")
    settings, band_hz = load_settings(config), usable_band_hz or (0, math.inf)
    if files := phase_files_at(folder):
        for file in files.files:
            print(f"Reading {file.content} from {file.path}", file=sys.stderr)
        bundles = bundles_of(files, given)
        settings = excluding(settings, exclude, list(bundles.values()), "--exclude")

        def solve_into(bundle: Bundle, own: Path) -> documents.Document:
            result = solve_bundle(bundle, settings, method)
            return write_result(
                result, bundle.trigger, settings, own, with_report, figures, with_beachball
            )

        return 0 if solve_each(bundles, out, solve_into) else EXIT_DECLINED
    with progress() as say, saying_when_compiling(say):
        say(f"Reading {folder}")
        bundle = read_bundle(folder, given, unit)
        settings = excluding(settings, exclude, bundle, "--exclude")
        make_folder(out)
        result = solve_bundle(
            bundle,
            settings,
            method,
            band_hz,
            lambda m: say(f"Solving: {m}"),
        )
    document = write_result(
        result, bundle.trigger, settings, out, with_report, figures, with_beachball
    )
    print(summary_line(document))
    return 0 if result.preferred else EXIT_DECLINED


def write_result(
    result: BundleResult,
    trigger: Trigger,
    settings: Settings,
    out: Path,
    with_report: bool,
    figures: Collection[str] = (),
    with_beachball: bool = False,
) -> documents.Document:
    """result.json goes last, and no file of an earlier run is left to contradict it."""
    best = result.preferred
    document = result_file(result, trigger)
    files: dict[str, bytes | str | None] = dict.fromkeys(SOLUTION_FILES)
    if best:
        identity = Identity(settings.publisher, event_id_of(trigger), 1, time.time())
        files["solution.xml"] = solution_quakeml(best, trigger, identity)
    if best and best.summary.has_mw:
        for name, export in ("CMTSOLUTION", cmtsolution), ("solution.ndk", ndk):
            state = State.of_grade(best.grade)
            files[name] = export(document, document["trigger"], event_id_of(trigger), state)
    waveforms = documents.waveform_rows(best) if best else []
    for kind in filter(figures.__contains__, FIGURE_TYPES):
        files[f"solution-figure.{kind}"] = figure_file(document, waveforms, kind)
    if best and with_beachball:
        state = State.of_grade(best.grade)
        words = f"{state.mark} {summary_line(document)}"
        for kind in BEACHBALL_FORMATS:
            files[f"solution-beachball.{kind}"] = beachball_file(document, kind, state, words)
    if with_report:
        from service.web.rendering import keep_compiled_templates, report_page

        keep_compiled_templates()
        files["report.html"] = report_page(document, waveforms)
    files[RESULT_FILE] = (
        json.dumps(documents.for_readers(document), indent=1, allow_nan=False) + "\n"
    )
    try:
        for name, content in files.items():
            if content is None:
                (out / name).unlink(missing_ok=True)
            else:
                write_atomically(out / name, content)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    return document
