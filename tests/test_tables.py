"""The manual's tables are written by the benchmarks that their captions name."""

import pytest

from benchmarks import record
from service import __version__

OLD, NEW = ("| Event | Seconds |\n|---|---|\n" + rows for rows in ("| a | 1 |\n", "| b | 2 |\n"))
OTHER = "| Event | MiB |\n|---|---|\n| a | 9 |\n"


def page(table, release="0.1.0", machine=""):
    return (
        f"Before.\n\nMeasured with release {release}{machine} by `python -m benchmarks.toy fast`:"
        f"\n\n{table}\nBetween.\n\n"
        f"Measured with release 0.1.0 by `python -m benchmarks.toy faster`:\n\n{OLD}\n{OLD}"
    )


@pytest.fixture
def root(tmp_path):
    for folder in "docs", "benchmarks":
        (tmp_path / folder).mkdir()
    (tmp_path / "benchmarks/__init__.py").touch()
    (tmp_path / "README.md").write_text(page(OLD))
    (tmp_path / "docs/speed.md").write_text(page(OLD, machine=" on an abacus"))
    return tmp_path


def toy(root, output, code=0):
    (root / "benchmarks/toy.py").write_text(f"print({output!r})\nraise SystemExit({code})")


def test_a_run_replaces_only_its_own_tables_on_every_page_and_notes_the_release(root):
    toy(root, f"Starting\n{OTHER}\n{NEW}Done")
    record.main(["toy fast"], root)
    assert (root / "README.md").read_text() == page(NEW, __version__)
    machine = f" on {record.this_machine()}"
    assert (root / "docs/speed.md").read_text() == page(NEW, __version__, machine)


def test_saved_output_is_recorded_for_one_command_only(root):
    (saved := root / "saved.log").write_text(NEW.strip())
    with pytest.raises(SystemExit, match="one command"):
        record.main(["toy", "--from", str(saved)], root)
    record.main(["toy fast", "--from", str(saved)], root)
    assert (root / "README.md").read_text() == page(NEW, __version__)


@pytest.mark.parametrize(
    ("output", "code", "message"),
    [(NEW, 1, "exited with 1"), (OTHER, 0, "0 tables"), (f"{NEW}\n{NEW}", 0, "2 tables")],
    ids=["failed", "missing", "ambiguous"],
)
def test_an_unusable_run_leaves_the_page_as_it_was(root, output, code, message):
    toy(root, output, code)
    with pytest.raises(SystemExit, match=message):
        record.main([str(root / "README.md")], root)
    assert (root / "README.md").read_text() == page(OLD)


def test_every_caption_has_its_table_and_names_a_benchmark_that_exists():
    pages = record.manual()
    captions = record.captions(pages)
    assert len(captions) == sum(p.read_text().count(record.CAPTION_START) for p in pages) > 0
    paths = {record.ROOT / "benchmarks" / each["command"].split()[0] for each in captions}
    missing = [
        p for p in paths if not (p.with_suffix(".py").exists() or (p / "__main__.py").exists())
    ]
    assert missing == []
