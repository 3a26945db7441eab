"""The deployment command: the unit, alerts and dashboard, for those who have no clone."""

import re
import sys
from pathlib import Path

import service
from service.config.fields import http_url
from service.daemon.unit import UNIT_NAME, Unit
from service.errors import InputError
from service.files import write_atomically

# By name in a wheel: the folder in a clone, and its files. pyproject.toml lists the same folders.
SHIPPED = {
    "systemd": ("systemd", "quaketensor.*"),
    "prometheus": ("deploy/prometheus", "*.yml"),
    "alertmanager": ("deploy/alertmanager", "*.yml"),
    "grafana": ("deploy/grafana", "*.json"),
    "docs": ("docs", "**/*.md"),
}

_FOR_A_CLONE = ("compose.yml", "alerts.test.yml")
_USUAL_PROGRAM = "/opt/quaketensor/bin/quaketensor"
_USUAL_RUNBOOK = "{{ $externalURL }}/user/runbook.md"


def shipped_folder(name: str) -> Path:
    package = Path(service.__file__).parent
    in_wheel = package / "shipped" / name
    return in_wheel if in_wheel.is_dir() else package.parent / SHIPPED[name][0]


def write_deployment(out: Path, runbook_url: str | None, may_replace: bool) -> None:
    texts = {
        out / name / path.relative_to(shipped_folder(name)): path.read_text("utf-8")
        for name, (_, pattern) in SHIPPED.items()
        for path in sorted(shipped_folder(name).glob(pattern))
        if path.name not in _FOR_A_CLONE
    }
    unit, alerts = out / "systemd" / UNIT_NAME, out / "prometheus" / "alerts.yml"
    program = Path(sys.argv[0]).absolute()
    if program.name == "quaketensor":
        texts[unit] = texts[unit].replace(_USUAL_PROGRAM, _quoted(program))
    if runbook_url is not None:
        texts[alerts] = texts[alerts].replace(_USUAL_RUNBOOK, _plain_url(runbook_url))
    try:
        for path, text in texts.items():
            if not may_replace and path.exists() and path.read_bytes() != text.encode():
                raise InputError(f"{path} exists and differs; --force replaces it")
        for path, text in texts.items():
            write_atomically(path, text)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    print(
        f"Wrote {len(texts)} files to {out}. {out / 'docs/operation.md'} says where each belongs."
    )
    if program.name == "quaketensor" and (
        why := Unit([texts[unit]]).why_hidden(program.parents[1])
    ):
        print(f"The unit cannot start this installation as it is: {why}.")


def _quoted(program: Path) -> str:
    """As systemd reads the first word of a command."""
    text = str(program).replace("%", "%%")
    if re.search(r"""["'\\\x00-\x1f]""", text):
        raise InputError(f"systemd cannot start {text!r}; install where the path has no quotes")
    return f'"{text}"' if " " in text else text


def _plain_url(url: str) -> str:
    """It goes into a template inside YAML, and gets each alert's section appended."""
    try:
        if re.search(r'[\s"\\{}#]', http_url(url)):
            raise ValueError("must hold no space, quote, backslash, brace or #")
    except ValueError as error:
        raise InputError(f"--runbook-url: {error}") from None
    return url
