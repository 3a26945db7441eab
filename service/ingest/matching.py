"""Records whose codes say less than the metadata's, as those of SAC files often do."""

import logging
from collections import defaultdict
from collections.abc import Collection

from service.errors import InputError

log = logging.getLogger(__name__)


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
