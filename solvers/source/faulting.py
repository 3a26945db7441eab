"""The style of faulting, from the plunges of the principal axes (Frohlich, 1992)."""

from enum import StrEnum

STEEP_DEG, STEEP_T_DEG = 60.0, 50.0


class Faulting(StrEnum):
    NORMAL = "normal"
    OBLIQUE_NORMAL = "oblique normal"
    STRIKE_SLIP = "strike-slip"
    OBLIQUE_REVERSE = "oblique reverse"
    REVERSE = "reverse"


def style_of_faulting(t_plunge_deg: float, n_plunge_deg: float, p_plunge_deg: float) -> Faulting:
    """Name the steep axis. Frohlich's "odd" class, which has none, is split by whether P or T is
    the steeper."""
    if n_plunge_deg > STEEP_DEG:
        return Faulting.STRIKE_SLIP
    if p_plunge_deg > STEEP_DEG:
        return Faulting.NORMAL
    if t_plunge_deg > STEEP_T_DEG:
        return Faulting.REVERSE
    return Faulting.OBLIQUE_NORMAL if p_plunge_deg > t_plunge_deg else Faulting.OBLIQUE_REVERSE
