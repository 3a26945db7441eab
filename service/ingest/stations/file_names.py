"""The channel and the dates that a pole-zero file's name may be the only place to state."""

import re
from datetime import UTC, datetime, timedelta

_CODES = (
    r"SAC_PZs_(?P<net>[^_]*)_(?P<sta>[^_]+)_(?P<cha>[^_.]{3})(?:_(?P<loc>[^_.]{2}(?![^_.])))?",
    r"(?:.*\.)??(?P<net>\w{1,2})\.(?P<sta>\w{1,5})\.(?P<loc>[\w-]{0,2})\.(?P<cha>[^\W_]{3})(?=[._]|$)",
)
_DATE = re.compile(
    r"(?<!\d)(?P<year>(?:19|2\d)\d\d)"
    r"(?:[.,](?P<day_of_year>\d{3})(?!\d)|[-/.]?(?P<month>\d\d)[-/.]?(?P<day>\d\d))"
    r"(?:[T .,_]?(?P<hour>[01]\d|2[0-4])(?!\d\d[-.,]\d\d)[:._-]?(?P<minute>[0-6]\d)"
    r"(?:[:._-]?(?P<second>[0-6]\d|99)(?:\.\d+)?)?(?!\d))?"
)
_LAST_YEAR = 2200  # a later one stands for no end


def codes_in(file_name: str) -> tuple[list[str], str] | None:
    """Network, station, location and channel, and the rest of the name.

    >>> codes_in("SAC_PZs_IU_ANMO_BHZ_00_2008.182")
    (['IU', 'ANMO', '00', 'BHZ'], '_2008.182')
    """
    match = next(filter(None, (re.match(form, file_name) for form in _CODES)), None)
    codes = match and [match[part] or "" for part in ("net", "sta", "loc", "cha")]
    return (codes, file_name[match.end() :]) if match and codes else None


def times_in(text: str) -> list[datetime | None]:
    """By day of the year or of the month, as rdseed and others write them. Raises ValueError.

    >>> [str(time) for time in times_in("_2008.182.20.00.00.0000_2599.365.23.59.59.99999")]
    ['2008-06-30 20:00:00+00:00', 'None']
    >>> [str(time) for time in times_in("__20080630T200000Z__2011-02-18")]
    ['2008-06-30 20:00:00+00:00', '2011-02-18 00:00:00+00:00']
    """
    return [_time({k: int(v or 0) for k, v in m.groupdict().items()}) for m in _DATE.finditer(text)]


def _time(parts: dict[str, int]) -> datetime | None:
    if parts["year"] > _LAST_YEAR:
        return None
    if parts["day_of_year"]:
        day = datetime(parts["year"], 1, 1, tzinfo=UTC) + timedelta(parts["day_of_year"] - 1)
    else:
        day = datetime(parts["year"], parts["month"], parts["day"], tzinfo=UTC)
    return day + timedelta(
        hours=parts["hour"], minutes=parts["minute"], seconds=min(parts["second"], 60)
    )
