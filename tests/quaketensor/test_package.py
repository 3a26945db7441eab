import subprocess
import sys

import pytest

import quaketensor


def python(program, **options):
    return subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, **options
    )


def test_importing_loads_no_library():
    program = """
import sys
before = set(sys.modules)
import quaketensor
print(*sorted({name.partition(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names))
"""
    assert python(program).stdout.split() == ["quaketensor", "service"]


def test_every_exported_name_is_there_and_documented_and_no_other():
    names = [name for name in dir(quaketensor) if name != "__version__"]
    assert names == [
        "Fit",
        "InputError",
        "Result",
        "Solution",
        "Source",
        "kagan_angle",
        "read_catalog",
        "read_result",
        "read_rows",
        "solve",
        "synthetics",
    ]
    assert all(getattr(quaketensor, name).__doc__ for name in names)
    with pytest.raises(AttributeError, match="no attribute 'solved'"):
        quaketensor.solved  # noqa: B018


def test_a_users_module_that_hides_one_of_ours_is_named(tmp_path):
    (tmp_path / "solvers.py").write_text("")
    error = python("import quaketensor", cwd=tmp_path).stderr
    assert "solvers.py hides quaketensor's own package 'solvers'; rename it" in error
