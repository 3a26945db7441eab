"""The modes command."""

import math
from pathlib import Path

from service.cli.terminal import progress
from service.config.loading import load_settings
from service.errors import InputError
from service.files import write_atomically
from service.ingest.earth.models import read_whole_earth, whole_earth_of
from solvers.earth.spherical import prem
from solvers.greens.cache import ArrayCache
from solvers.greens.normal_modes.catalogue import HIGHEST_MAX_HZ, mode_catalogue

_LOWEST_MHZ = 1.0


def export_modes(max_mhz: float, csv: Path | None, model: Path | None, config: Path | None) -> None:
    if not 0 < max_mhz <= 1e3 * HIGHEST_MAX_HZ:
        raise InputError(f"--max-mhz must be above 0 and at most {1e3 * HIGHEST_MAX_HZ:g}")
    settings = load_settings(config)
    earth = read_whole_earth(model) if model else whole_earth_of(settings, "cmt") or prem()
    with progress() as say:
        say(f"Finding the modes of {earth.name} up to {max_mhz:g} mHz")
        catalogue = mode_catalogue(
            earth, max(max_mhz, _LOWEST_MHZ) / 1e3, ArrayCache(settings.cache_dir)
        )
    lines = ["type,n,l,frequency_mHz,Q\n"]
    for kind, modes in (("S", catalogue.spheroidal), ("T", catalogue.toroidal)):
        for order, overtone, omega, q, _ in modes.below(max_mhz / 1e3).table:
            mhz = 1e3 * omega / (2 * math.pi)
            lines.append(f"{kind if order else 'R'},{overtone:.0f},{order:.0f},{mhz:.7g},{q:.5g}\n")
    if csv is None:
        print("".join(lines), end="")
        return
    try:
        write_atomically(csv, "".join(lines))
    except OSError as error:
        raise InputError(f"cannot write {csv}: {error.strerror}") from None
    print(f"Wrote {len(lines) - 1} modes to {csv}")
