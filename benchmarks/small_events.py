"""Does a network learn? Each real small earthquake is solved alone, and with the others' lessons.

python -m benchmarks.small_events [SEQUENCE...]

The lessons are those that `calibrate` writes; an event never learns from itself. At Ridgecrest,
`first-motion` is compared with our own long-period tensors, elsewhere the preferred solution with
the published one.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.bounds import sequences
from benchmarks.bounds.report import is_inside
from benchmarks.bounds.trials import Answer
from benchmarks.tables import print_head, print_row
from service.config.schema import Settings
from service.ingest.solved_events import format_solved_events
from service.pipeline.calibrating import as_solved_event
from service.pipeline.offline import solve_bundle
from tests.support.shared_data import bundle


def _answers(names, settings):
    for name in names:
        is_weak = name.startswith("ridgecrest")
        if truth := (sequences.long_period_truth if is_weak else sequences.published_truth)(name):
            method = "first-motion" if is_weak else None
            result = solve_bundle(bundle(name), settings, method, sequences.usable_band_hz(name))
            yield Answer(result.preferred.summary, None, truth)


def _row(name, answers):
    cells = (
        len(answers),
        f"{np.median([each.kagan_deg for each in answers]):.1f}",
        f"{np.mean([each.kagan_deg for each in answers]):.1f}",
        f"{np.median([abs(each.mw_error) for each in answers]):.2f}",
        f"{np.median([each.summary.uncertainty.kagan_90_deg for each in answers]):.0f}",
        sum(map(is_inside, answers)),
        sum(each.is_published for each in answers),
        sum(each.is_published and each.is_wrong for each in answers),
    )
    return name, *cells


def main(*chosen):
    heads = "Events", "Median angle, °", "Mean angle, °", "Median Mw error", "Median bound, °"
    print_head("Sequence", *heads, "Inside it", "Published", "Of those, wrong")
    for sequence in chosen or sequences.SEQUENCES:
        names = sequences.events_of(sequence)
        solved = filter(None, (as_solved_event(name, bundle(name), Settings()) for name in names))
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder) / "solved-events.json").write_text(format_solved_events(solved))
            taught = Settings(solved_events=[{"file": file}])
            for how, settings in ("alone", Settings()), ("after learning", taught):
                name = f"{sequences.SEQUENCES[sequence]}, {how}"
                print_row(*_row(name, list(_answers(names, settings))))


if __name__ == "__main__":
    main(*sys.argv[1:])
