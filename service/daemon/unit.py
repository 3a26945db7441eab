"""What a systemd unit lets the daemon see, which is less than an operator's shell sees."""

import contextlib
import shlex
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from service.errors import InputError
from service.files import read_text

UNIT_NAME = "quaketensor.service"
UNIT_FOLDERS = tuple(Path(root, "systemd/system") for root in ("/etc", "/run", "/usr/lib"))

_HOMES = ("/home", "/root", "/run/user")
_TEMPORARY = ("/tmp", "/var/tmp")
_DEFAULT_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_YES = ("yes", "true", "on", "1")


class Unit:
    def __init__(self, texts: Iterable[str]) -> None:
        """From the unit's file and then its drop-ins."""
        self._words: dict[str, list[str]] = defaultdict(list)
        for line in "\n".join(texts).replace("\\\n", " ").splitlines():
            name, _, value = (part.strip() for part in line.partition("="))
            with contextlib.suppress(ValueError):  # systemd too passes over a line it cannot read
                self._words[name] = [*self._words[name], *shlex.split(value)] if value else []

    @classmethod
    def installed(cls) -> Self | None:
        files = [path for folder in UNIT_FOLDERS if (path := folder / UNIT_NAME).is_file()]
        drop_ins = {
            path.name: path
            for folder in reversed(UNIT_FOLDERS)
            for path in folder.glob(f"{UNIT_NAME}.d/*.conf")
        }
        ordered = (drop_ins[name] for name in sorted(drop_ins))
        return cls(map(read_text, [files[0], *ordered])) if files else None

    def runs(self, config: Path) -> bool:
        named = (word.removeprefix("--config=") for word in self._words["ExecStart"])
        return any(
            word.startswith("/") and Path(word).resolve() == config.resolve() for word in named
        )

    @property
    def search_path(self) -> str:
        lines = list(self._words["Environment"])
        for name in self._words["EnvironmentFile"]:
            with contextlib.suppress(InputError):
                lines += read_text(Path(name.removeprefix("-"))).splitlines()
        paths = [line.removeprefix("PATH=") for line in lines if line.startswith("PATH=")]
        return paths[-1].strip("\"'") if paths else _DEFAULT_PATH

    def why_hidden(self, path: Path) -> str:
        """Empty if the daemon can reach the path, and what it links to."""
        homes, bound = self._last("ProtectHome"), self._paths("BindReadOnlyPaths", "BindPaths")
        for place in dict.fromkeys([path, path.resolve()]):
            mend = f"BindReadOnlyPaths={place}"
            if _is_under(place, _HOMES) and homes in _YES:
                return f"ProtectHome=yes hides {place}; set ProtectHome=tmpfs and {mend}"
            is_covered = (homes == "tmpfs" and _is_under(place, _HOMES)) or (
                self._last("PrivateTmp") in _YES and _is_under(place, _TEMPORARY)
            )
            if is_covered and not _is_under(place, bound):
                return f"{place} is hidden; add {mend}, or a folder above it"
        return ""

    def why_read_only(self, path: Path) -> str:
        """Empty if the daemon may write there."""
        writable = [
            *self._paths("BindPaths"),
            *(f"/var/lib/{name}" for name in self._words["StateDirectory"]),
            *(f"/var/cache/{name}" for name in self._words["CacheDirectory"]),
        ]
        if self.why_hidden(path):
            return f"{path} is hidden; add BindPaths={path}, with ProtectHome=tmpfs for a home"
        writable += self._paths("ReadWritePaths")
        if self._last("ProtectSystem") == "strict" and not _is_under(path.resolve(), writable):
            return f"{path} is read-only; add ReadWritePaths={path}"
        return ""

    def _last(self, name: str) -> str:
        return "".join(self._words[name][-1:])

    def _paths(self, *names: str) -> list[str]:
        """Of SOURCE:DESTINATION:OPTIONS, where it appears."""
        return [
            word.lstrip("-+").split(":")[:2][-1] for name in names for word in self._words[name]
        ]


def _is_under(path: Path, folders: Iterable[str]) -> bool:
    return any(path.is_relative_to(folder) for folder in folders)
