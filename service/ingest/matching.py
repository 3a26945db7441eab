"""Records and picks whose codes say less than the metadata's, as those of SAC and Nordic files do."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

from service.errors import InputError
from solvers.records.channel import station_of
from solvers.records.picks import Pick

log = logging.getLogger(__name__)

_NO_NETWORK = ("", "?", "??", "--", "*")


def renamings(recorded: Collection[str], described: Collection[str], source: str) -> dict[str, str]:
    """The one described channel that each undescribed record can be, where there is just one.
    Raises InputError if even so no record is described."""
    by_station = defaultdict(list)
    for name in set(described) - set(recorded):
        by_station[name.split(".")[1].upper()].append(name)
    claims = defaultdict(list)
    for name in sorted(set(recorded) - set(described)):
        station = name.split(".")[1].upper()
        fitting = [other for other in by_station[station] if _could_be(name, other)]
        if len(fitting) == 1:
            claims[fitting[0]].append(name)
    found = {names[0]: other for other, names in claims.items() if len(names) == 1}
    if found:
        old, new = next(iter(found.items()))
        more = f", and likewise {len(found) - 1} more" * (len(found) > 1)
        log.warning("%s: the records of %s are taken for %s%s", source, old, new, more)
    elif recorded and described and not set(recorded) & set(described):
        raise InputError(
            f"{source}: the records and the metadata have no channel in common: the records have "
            f"ids like {min(recorded)}, and the metadata like {min(described)}"
        )
    return found


def _could_be(recorded: str, described: str) -> bool:
    """A blank code, or a channel that is only its last letter, may be any."""
    mine, theirs = (name.upper().split(".") for name in (recorded, described))
    if len(mine) != len(theirs):
        return False
    codes = zip(mine[:-1], theirs[:-1], strict=True)
    is_same_stream = all(own == other or "" in (own, other) for own, other in codes)
    return is_same_stream and mine[-1] in (theirs[-1], theirs[-1][-1:])


def with_networks(picks: Iterable[Pick], channels: Iterable[str]) -> tuple[Pick, ...]:
    """A pick that names no network is given that of the one station with its code."""
    by_code = defaultdict(set)
    for station in map(station_of, channels):
        by_code[station.partition(".")[2].upper()].add(station)

    def named(pick: Pick) -> Pick:
        network, _, code = pick.station.partition(".")
        fitting = by_code[code.strip().upper()]
        is_found = network.strip() in _NO_NETWORK and len(fitting) == 1
        return replace(pick, station=min(fitting)) if is_found else pick

    return tuple(map(named, picks))


def unknown_pickers(picks: Iterable[Pick], channels: Collection[str]) -> list[str]:
    """The stations of picks that are lost although the metadata have such a station code, in two
    networks or in another one. A catalog's picks at other stations are nothing to warn of."""
    stations = set(map(station_of, channels))
    codes = {station.partition(".")[2].upper() for station in stations}
    unknown = {pick.station for pick in with_networks(picks, channels)} - stations
    return sorted(name for name in unknown if name.partition(".")[2].strip().upper() in codes)
