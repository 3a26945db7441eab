"""The product against published solutions, through the scoring tool."""

import subprocess
import sys

import pytest

from tests.helpers import COMMAND
from tests.shared_data import SHARED

pytestmark = pytest.mark.shared


def score(*arguments):
    command = [sys.executable, SHARED / "tools" / "score.py", "--command", COMMAND, *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("group", ["near", "regional"])
def test_real_earthquakes_are_solved_and_nothing_wrong_is_published(group):
    assert score("--class", group).splitlines()[-1].startswith("0 of ")
