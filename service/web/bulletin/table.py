"""The bulletin's table, as text."""

from service.catalog.period import MOST_LISTED, Period, Shock
from service.clock import iso

HEADS = (
    *("Origin time, UTC", "Lat., °", "Lon., °", "Depth, km", "Mw", "Strike / dip / rake, °"),
    *("Bound, °", "Grade", "Faulting", "Region"),
)


def cells_of(shock: Shock) -> tuple[str, ...]:
    """Return the text under each of the `HEADS`."""
    plane = shock.plane
    return (
        iso(shock.time)[:19].replace("T", " "),
        f"{shock.latitude:.3f}",
        f"{shock.longitude:.3f}",
        f"{shock.depth_km:.1f}",
        f"{shock.size:.1f}" if shock.has_mw else "none",
        " / ".join(str(round(each)) for each in (plane.strike_deg, plane.dip_deg, plane.rake_deg)),
        "" if shock.kagan_90_deg is None else f"{shock.kagan_90_deg:.0f}",
        shock.grade + ("*" if shock.is_reviewed else ""),
        shock.faulting,
        f"{shock.state.mark} {shock.region}".strip(),
    )


def caption_of(period: Period) -> str:
    listed = ""
    if len(period.shocks) > MOST_LISTED:
        listed = f"Only the {MOST_LISTED:,} largest are listed; an export holds them all. "
    return (
        f"{listed}Places and depths are those of the centroids. One of the two nodal planes is given. "
        "Nine times out of ten, the true mechanism lies within the bound, which is a Kagan angle. "
        "Grades A and B are reliable, and a star marks a reviewed solution."
    )
