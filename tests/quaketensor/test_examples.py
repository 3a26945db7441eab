"""Every example in the README, the manual and the docstrings, on the demo's records."""

import doctest
import re
import shutil

import pytest
from matplotlib import pyplot

import quaketensor
from tests.support.shared_data import ROOT

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.fixture(autouse=True)
def beside_the_demo(scenario, tmp_path, monkeypatch):
    shutil.copytree(scenario["regional"].folder, tmp_path / "demo" / "scenario" / "regional")
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def assert_runs(text, name):
    examples = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=FLAGS).run(examples)
    assert (failed, attempted > 0) == (0, True)


def test_the_manual():
    assert_runs((ROOT / "docs" / "python.md").read_text(), "python.md")


@pytest.mark.parametrize("name", ["solve", "synthetics", "Source", "kagan_angle"])
def test_the_docstrings(name):
    assert_runs(getattr(quaketensor, name).__doc__, name)


def test_the_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(folder := tmp_path / "demo" / "scenario" / "regional")
    (example,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text())
    exec(example, names := {})
    assert names["result"].grade == "A"
    assert (folder / "tensor.png").read_bytes().startswith(b"\x89PNG")
