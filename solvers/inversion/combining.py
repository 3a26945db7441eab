"""A combination as a whole solution, with what other methods found of the rupture."""

from collections.abc import Sequence
from dataclasses import replace

from solvers.inversion.results import Solution
from solvers.quality.combination import Combination, Part
from solvers.source.faults import kagan_angle_deg

_CLOUD = 40
# The rest of a rupture's details tell how it was found, and stay with its own solution.
_OF_THE_RUPTURE = (
    *("duration_", "major_", "minor_", "speed_", "direction_", "directivity_"),
    *("rupture_azimuth_", "fault_plane", "shown_plane"),
)


def combined_solution(
    combination: Combination, voters: Sequence[Solution], rupture: Solution | None
) -> Solution:
    """`voters` gave its parts. The records, their fit and the centroid are the heaviest one's."""
    main, opinion, parts = voters[combination.main], combination.opinion, combination.parts
    clouds = (each.cloud[: round(_CLOUD * p.weight)] for each, p in zip(voters, parts, strict=True))
    constraints = {each.constraint for each, part in zip(voters, parts, strict=True) if part.weight}
    is_mixed = sum(part.weight > 0 for part in parts) > 1 and "general" not in constraints
    note = f"the waveforms, their fit and the centroid are those of {main.method} alone"
    whole = replace(
        main,
        tensor=opinion.tensor,
        constraint="zero trace" if is_mixed else main.constraint,
        uncertainty=replace(
            main.uncertainty,
            kagan_90_deg=opinion.uncertainty.kagan_90_deg,
            mw_sigma=opinion.uncertainty.mw_sigma,
        ),
        verdict=combination.verdict,
        is_lower_bound=opinion.is_lower_bound,
        cloud=tuple(tensor for cloud in clouds for tensor in cloud),
        notes=main.notes + (note,) * (len(voters) > 1),
        symptoms=None,
        parts=parts,
    )
    return _with_rupture(whole, rupture) if rupture else whole


def _with_rupture(whole: Solution, rupture: Solution) -> Solution:
    found = {
        f"rupture_{name.removeprefix('rupture_')}": value
        for name, value in rupture.details.items()
        if name.startswith(_OF_THE_RUPTURE)
    }
    angle_deg = float(kagan_angle_deg(rupture.tensor.ned, whole.tensor.ned))
    has_duration = rupture.details.get("duration_s") is not None
    return replace(
        whole,
        source_function=rupture.source_function if has_duration else whole.source_function,
        details=whole.details | {"rupture_method": rupture.method} | found,
        parts=(*whole.parts, Part(rupture.method, 0.0, 0.0, angle_deg, rupture.tensor.mw)),
    )
