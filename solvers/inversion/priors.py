"""What is known besides the waveforms: first motions and the region's style of faulting."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field
from scipy import special

from solvers.arrays import Array
from solvers.earth.geometry import path_between
from solvers.earth.travel_times import first_arrival
from solvers.inversion.protocol import Problem
from solvers.settings import Section
from solvers.source.faults import FaultPlane, kagan_angle_deg
from solvers.source.tensor import scalar_moment_nm

_NODAL_WIDTH = 0.25  # P amplitude, out of 1, within which an error in the ray can flip the sign


class Prior(Section):
    """The kind of faulting that is known in the region."""

    strike_deg: float
    dip_deg: float = Field(ge=0, le=90)
    rake_deg: float
    spread_deg: float = Field(default=40.0, gt=0)
    """Standard deviation of the Kagan angle from that mechanism."""


class PriorSettings(Section):
    polarity_error_rate: float = Field(default=0.1, gt=0, le=0.5)
    """Share of the catalog's first motions expected to be wrong; 0.5 ignores them."""
    prior: Prior | None = None
    """Chooses among mechanisms that fit equally well."""


@dataclass(frozen=True)
class Priors:
    """`first_motions` are [pick, ned element]: times a tensor, positive where it agrees."""

    first_motions: Array
    settings: PriorSettings

    @classmethod
    def of(cls, problem: Problem, settings: PriorSettings) -> "Priors":
        event = problem.event
        places = {r.channel.station: r.channel.place for r in problem.records}
        places.update(problem.station_places)
        polarities = {p.station: p.polarity for p in event.picks if p.phase == "P" and p.polarity}
        rows = []
        for station in sorted(polarities.keys() & places.keys()):
            path = path_between(event.place, places[station])
            ray = first_arrival(
                problem.atlas.at(event.place), "P", event.depth_km, path.distance_km
            )
            takeoff, azimuth = np.radians([ray.takeoff_deg, path.azimuth_deg])
            x, y = np.sin(takeoff) * np.array([np.cos(azimuth), np.sin(azimuth)])
            z = np.cos(takeoff)
            pattern = np.array([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z])
            rows.append(polarities[station] * pattern)
        return cls(np.array(rows).reshape(-1, 6), settings)

    def costs(self, mechanisms_ned: Array) -> Array:
        """The negative log probability of tensors, whatever their size."""
        unit_ned = mechanisms_ned / scalar_moment_nm(mechanisms_ned)[:, None]
        errors, prior = self.settings.polarity_error_rate, self.settings.prior
        agreement = special.ndtr(unit_ned @ self.first_motions.T / _NODAL_WIDTH)
        costs = -np.log(errors + (1 - 2 * errors) * agreement).sum(axis=1)
        if prior:
            usual = FaultPlane(prior.strike_deg, prior.dip_deg, prior.rake_deg).tensor()
            costs += 0.5 * (kagan_angle_deg(mechanisms_ned, usual.ned) / prior.spread_deg) ** 2
        return costs

    def notes(self, mechanism_ned: Array) -> tuple[str, ...]:
        agreeing, total = (self.first_motions @ mechanism_ned > 0).sum(), len(self.first_motions)
        return (f"{agreeing} of {total} first motions agree",) if total else ()
