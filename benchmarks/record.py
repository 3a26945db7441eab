"""Runs the benchmarks that the manual names, and writes their tables into its pages.

python -m benchmarks.record [--from FILE] PAGE_OR_BENCHMARK...

A page is a file such as docs/speed.md. A benchmark is a command such as `desk` or "real_events early",
or else the first words of some. Without either, the commands are listed with their releases.

A recorded table follows a caption of this form, and a blank line:

    Measured with release 0.3.0 on AMD EPYC with 2 cores by `python -m benchmarks.desk`:

It is replaced, on every page, by the table with the same column heads that the command prints.
The caption gets this release and, if it names a machine, this machine. Commands may use $VARIABLES.
"""

import argparse
import os
import platform
import re
import shlex
import subprocess
import sys
from pathlib import Path
from string import Template

from service import __version__

ROOT = Path(__file__).resolve().parents[1]
CAPTION_START = "Measured with release"
_TABLE = r"^\|.*\n\|[-| ]+\n(?:\|.*\n)*"
RECORDED = re.compile(
    rf"^{CAPTION_START} (?P<release>\S+)(?P<machine> on .+?)? "
    rf"by `python -m benchmarks\.(?P<command>[^`\n]+)`:\n\n(?P<table>{_TABLE})",
    re.MULTILINE,
)


class RecordingError(Exception):
    pass


def manual(root=ROOT):
    return [root / "README.md", *sorted((root / "docs").rglob("*.md"))]


def captions(pages):
    return [found for page in pages for found in RECORDED.finditer(page.read_text("utf-8"))]


def _heads(table):
    return " | ".join(cell.strip() for cell in table.splitlines()[0].strip("|").split("|"))


def this_machine():
    listing = Path("/proc/cpuinfo")
    found = listing.exists() and re.search(r"model name\s*: (.+)", listing.read_text())
    return f"{found[1] if found else platform.machine()} with {os.cpu_count()} cores"


def rewritten(text, command, output, release, machine):
    """The page, with the tables of one command taken from that command's output."""
    printed = re.findall(_TABLE, output + "\n", re.MULTILINE)

    def replace(found):
        if found["command"] != command:
            return found[0]
        heads = _heads(found["table"])
        matching = [table for table in printed if _heads(table) == heads]
        if len(matching) != 1:
            raise RecordingError(f"its output has {len(matching)} tables headed '{heads}'")
        where = f" on {machine}" if found["machine"] else ""
        caption = f"{CAPTION_START} {release}{where} by `python -m benchmarks.{command}`:"
        return f"{caption}\n\n{matching[0]}"

    return RECORDED.sub(replace, text)


def record(pages, command, output):
    """No page is written unless the output has every table."""
    texts = {page: page.read_text("utf-8") for page in pages}
    machine = this_machine()
    new = {p: rewritten(text, command, output, __version__, machine) for p, text in texts.items()}
    for page, text in new.items():
        if text != texts[page]:
            page.write_text(text, "utf-8")


def output_of(command, root):
    """The output is also shown as it comes, so that a long run is not lost if it cannot be used."""
    try:
        module, *arguments = (Template(w).substitute(os.environ) for w in shlex.split(command))
    except KeyError as unset:
        raise RecordingError(f"the variable {unset} is not set") from None
    words, lines = [sys.executable, "-u", "-m", f"benchmarks.{module}", *arguments], []
    with subprocess.Popen(words, cwd=root, stdout=subprocess.PIPE, encoding="utf-8") as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            lines.append(line)
    if process.returncode:
        raise RecordingError(f"it exited with {process.returncode}")
    return "".join(lines)


def chosen_commands(names, pages):
    commands = []
    for name in names:
        if Path(name).resolve() in pages:
            found = captions([Path(name)])
        else:
            found = [c for c in captions(pages) if f"{c['command']} ".startswith(f"{name} ")]
            found = [c for c in found if c["command"] == name] or found
        if not found:
            raise SystemExit(f"'{name}' is no page or benchmark with a recorded table")
        commands += [caption["command"] for caption in found]
    return list(dict.fromkeys(commands))


def main(arguments=None, root=ROOT):
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--from", dest="saved", type=Path, help="the saved output of one command")
    given, pages, failures = parser.parse_args(arguments), manual(root), []
    commands = chosen_commands(given.names, pages)
    if given.saved and len(commands) != 1:
        raise SystemExit(f"--from takes the output of one command, but these are named: {commands}")
    if not commands:
        print(*dict.fromkeys(f"{c['release']:8} {c['command']}" for c in captions(pages)), sep="\n")
    for command in commands:
        try:
            output = given.saved.read_text("utf-8") if given.saved else output_of(command, root)
            record(pages, command, output)
        except (RecordingError, OSError) as error:
            failures.append(f"'{command}' is not recorded: {error}")
    if failures:
        raise SystemExit("\n".join(failures))


if __name__ == "__main__":
    main()
