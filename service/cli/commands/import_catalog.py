"""The import command."""

import time
from collections import Counter
from contextlib import closing
from pathlib import Path

from service.catalog.importing import Fate, Importer, Wishes
from service.cli.terminal import counter, required_settings
from service.ingest.references.files import read_references
from service.ingest.references.reference import Conventions
from service.publish.plain_text import one_line
from service.store.database import Database

_SHOWN_EVERY = 500


def import_files(
    paths: list[Path], conventions: Conventions, wishes: Wishes, config: Path | None
) -> int:
    """Every file is read before anything is stored."""
    settings, references = required_settings(config), read_references(paths, conventions)
    receipts = []
    with closing(Database(settings)) as database, counter("solutions") as show:
        database.prepare()
        for receipt in Importer(database, settings, wishes, time.time).run(references):
            receipts.append(receipt)
            if len(receipts) % _SHOWN_EVERY == 0:
                show(len(receipts), len(references))
    for each in receipts:
        if each.fate is Fate.LEFT_OUT:
            label = ", ".join(filter(None, (each.reference.source, each.reference.name)))
            print(one_line(f"{label}: {each.reason}"))
        elif len(receipts) == 1:
            print(f"Event {each.event_id}")
    counts = Counter(each.fate for each in receipts)
    outcome = ", ".join(f"{counts[fate]} {fate}" for fate in Fate if counts[fate])
    print(f"Nothing was stored. It would be: {outcome}" if wishes.is_dry_run else outcome)
    if untold := sum(each.leaves_receivers_behind for each in receipts):
        print(
            f"Push targets were told of an earlier solution for {untold} of these events, and "
            "have not heard of the imported one. Import those with --notify to tell them."
        )
    return int(Fate.LEFT_OUT in counts)
