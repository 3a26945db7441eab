"""The init command."""

import re
from importlib import resources
from pathlib import Path
from urllib.parse import urlsplit

from jinja2 import Environment

from service.config.fields import http_url, split_address
from service.errors import InputError
from service.files import write_atomically

_PUBLIC_SEEDLINK = "rtserve.earthscope.org:18000"
_PUBLIC_DATA = "https://service.earthscope.org"
_PUBLIC_EVENTS = "https://earthquake.usgs.gov"
_WITHOUT_EVENTS = (".earthscope.org", ".iris.edu")
_GLOBAL_NETWORKS = ["IU", "II", "IC", "G"]
_SHORT_PERIOD = ["EH?", "EL?", "EP?", "EN?", "SH?", "DH?", "DP?", "CH?"]

Box = tuple[float, float, float, float]


def configuration_text(
    region: Box | None,
    seedlink: str | None,
    fdsn: str | None,
    networks: list[str],
    catalog: str | None = None,
    is_local: bool = False,
) -> str:
    if is_local and not region:
        raise InputError("--local needs --region WEST EAST SOUTH NORTH, around your earthquakes")
    networks = [code.upper() for entry in networks for code in entry.split(",")]
    try:
        split_address(seedlink or _PUBLIC_SEEDLINK, 0)
        http_url(fdsn or _PUBLIC_DATA)
        http_url(catalog or _PUBLIC_EVENTS)
    except ValueError as error:
        raise InputError(f"--seedlink, --fdsn or --catalog: {error}") from None
    for code in networks:
        if not re.fullmatch(r"[A-Z0-9]{1,2}", code):
            raise InputError(f"--network: {code!r} is not a network code")
    networks = networks or (["*"] if region or fdsn else _GLOBAL_NETWORKS)
    channels = ["BH?", "HH?", "HN?"] if region else ["LH?"]
    short_period = _SHORT_PERIOD if is_local else []
    event_url = catalog or _catalog_beside(fdsn)
    template = (resources.files("service.config") / "template.toml").read_text()
    return (
        Environment(trim_blocks=True, keep_trailing_newline=True)
        .from_string(template)
        .render(
            polygon=_polygon(region) if region else None,
            is_local=is_local,
            min_magnitude=_min_magnitude(region, is_local),
            catalog_name="usgs" if event_url == _PUBLIC_EVENTS else "local",
            event_url=event_url,
            data_url=fdsn or _PUBLIC_DATA,
            seedlink=seedlink or _PUBLIC_SEEDLINK,
            networks=networks,
            channels=channels,
            short_period=short_period,
            streams=[f"{n}.*.*.{channel}" for n in networks for channel in channels + short_period],
        )
    )


def _min_magnitude(region: Box | None, is_local: bool) -> float:
    if is_local:
        return 1.0
    return 3.0 if region else 5.5


def _catalog_beside(fdsn: str | None) -> str:
    """EarthScope has closed its event service, and points to that of the USGS."""
    has_events = fdsn and not f".{urlsplit(fdsn).hostname}".endswith(_WITHOUT_EVENTS)
    return fdsn if fdsn and has_events else _PUBLIC_EVENTS


def _polygon(region: Box) -> list[list[float]]:
    west, east, south, north = region
    if not (-90 <= south < north <= 90 and abs(west) <= 180 and abs(east) <= 180 and west != east):
        raise InputError("--region takes WEST EAST SOUTH NORTH in degrees, as in 19 29 34 42")
    east += 360 if east < west else 0
    # Edges take the short way round, so a wide box needs corners along the way.
    longitudes = (
        [west, east] if east - west < 180 else [west + (east - west) * n / 3 for n in range(4)]
    )
    return [[x, south] for x in longitudes] + [[x, north] for x in reversed(longitudes)]


def write_configuration(
    out: Path,
    region: Box | None,
    seedlink: str | None,
    fdsn: str | None,
    networks: list[str],
    catalog: str | None,
    may_replace: bool,
    is_local: bool = False,
) -> None:
    if out.exists() and not may_replace:
        raise InputError(f"{out} exists; --force replaces it")
    text = configuration_text(region, seedlink, fdsn, networks, catalog, is_local)
    try:
        write_atomically(out, text)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None
    print(f"Wrote {out}. Read it, then try it with: quaketensor check --config {out}")
    if not is_local:
        print(
            f"It leaves out events below magnitude {_min_magnitude(region, is_local):g}, "
            "short-period channels and the catalog's picks. For a local network, --local with "
            "--region takes them."
        )
    if (fdsn or is_local) and not catalog:
        print(f"Events are taken from {_catalog_beside(fdsn)}; --catalog names another service.")
    print(
        f"Without a crustal model of your own, first run: quaketensor earth install --config {out}"
    )
