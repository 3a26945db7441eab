"""The earth commands."""

import lzma
from pathlib import Path
from urllib.parse import urlsplit

import httpx

from service import __version__
from service.cli.terminal import counter, make_folder
from service.config.loading import load_settings
from service.errors import InputError
from service.files import read_bytes, write_atomically
from service.ingest.earth import crust1
from service.ingest.fdsn import is_loopback
from service.tls import trusting_context

_TIMEOUT_S = 60.0
_STEP_KIB = 64


def install_crust1(source: str | None, config: Path | None) -> None:
    """Nothing is written before all four tables have passed."""
    folder, source = load_settings(config).earth.crust1_home, source or crust1.URL
    if urlsplit(source).scheme in ("http", "https"):
        files = crust1.files_in_archive(_download(source), _without_secrets(source))
    elif Path(source).is_dir():
        files = crust1.files_in_folder(Path(source))
    else:
        files = crust1.files_in_archive(read_bytes(Path(source), crust1.MAX_BYTES), source)
    if not crust1.is_as_published(crust1.parse_tables(files)):
        raise InputError(
            f"the numbers in {_without_secrets(source)} are not those of {crust1.NAME} as published; "
            "to use tables of your own, name their folder in earth.crust1_dir"
        )
    make_folder(folder)
    try:
        for table, (name, content) in zip(crust1.TABLES, files.items(), strict=True):
            if (path := folder / table).is_file():  # a plain table goes before a packed one
                write_atomically(path, crust1.plain(name, content))
            else:
                write_atomically(
                    folder / f"{table}.xz", lzma.compress(crust1.plain(name, content), preset=1)
                )
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    print(
        f"Installed {crust1.NAME} in {folder}. It is the work of {crust1.CREDIT}; please cite it."
    )


def _without_secrets(source: str) -> str:
    parts = urlsplit(source)
    return (
        parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl() if parts.netloc else source
    )


def _download(url: str) -> bytes:
    content, name = bytearray(), _without_secrets(url)
    try:
        with (
            httpx.stream(
                "GET",
                url,
                headers={"User-Agent": f"quaketensor/{__version__}"},
                timeout=_TIMEOUT_S,
                follow_redirects=True,
                trust_env=not is_loopback(urlsplit(url).hostname or ""),
                verify=trusting_context(),
            ) as response,
            counter("KiB") as show,
        ):
            if response.status_code != httpx.codes.OK:
                raise httpx.HTTPError(f"HTTP {response.status_code}")
            total_kib = int(response.headers.get("Content-Length", 0)) // 1024
            for chunk in response.iter_bytes(_STEP_KIB * 1024):
                if len(content := content + chunk) > crust1.MAX_BYTES:
                    raise httpx.HTTPError("it is far too large")
                show(len(content) // 1024, max(total_kib, len(content) // 1024))
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise InputError(
            f"cannot download {name}: {str(error) or type(error).__name__}; "
            "get the archive some other way, and give it with --from"
        ) from None
    return bytes(content)
