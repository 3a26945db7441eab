"""The commands of the tutorial's comparison, as they stand on the page, on real earthquakes."""

import csv
import re
import shlex

import pytest
from lxml import html

from tests.support.helpers import quaketensor
from tests.support.references import table_in, write_shared_catalog
from tests.support.shared_data import ROOT, SHARED

EVENTS = "ridgecrest-2019-07-05-1107", "ridgecrest-2019-07-07-0538"


@pytest.mark.shared
def test_past_events_and_a_reviewed_catalog_give_a_comparison_and_a_bulletin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bundles = {name: SHARED / "small" / name for name in EVENTS}
    for name, folder in bundles.items():
        (own := tmp_path / "past-events" / name).mkdir(parents=True)
        for path in (path for path in folder.iterdir() if path.name != "reference.json"):
            (own / path.name).symlink_to(path)
    write_shared_catalog(bundles, tmp_path / "reviewed.csv")
    assert quaketensor("init", "--region", -119, -116, 34, 37).returncode == 0

    section = (ROOT / "docs/tutorial.md").read_text().partition("## 4. Check it")[2]
    for line in re.search(r"(?s)```sh\n(.*?)```", section)[1].splitlines():
        done = quaketensor(*shlex.split(line)[1:])
        assert done.returncode == 0, done.stderr

    assert (tmp_path / "results/summary.csv").read_text().count(",solved,") == len(EVENTS)
    assert "2 of 2" in (tmp_path / "comparison/comparison.html").read_text()
    rows = table_in(tmp_path / "comparison")
    assert [(row["reference_id"], row["outcome"], row["is_wrong"]) for row in rows] == [
        (name, "published", "False") for name in EVENTS
    ]
    exported = list(csv.DictReader((tmp_path / "tensors.csv").read_text().splitlines()))
    assert [row["id"] for row in exported] == [row["id"] for row in rows]
    assert "July 2019" in html.parse(tmp_path / "july/bulletin.html").findtext(".//h1")
    assert (tmp_path / "july/bulletin.pdf").read_bytes().startswith(b"%PDF")
