"""What is known besides the waveforms: the direct waves, and the usual faulting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from solvers.appraisal.evidence import Evidence
from solvers.arrays import Array
from solvers.inversion.direct_waves.likelihood import Likelihood
from solvers.inversion.direct_waves.magnitude import with_spectral_mw
from solvers.inversion.direct_waves.reading import LARGEST_MAGNITUDE, DirectWaves, read_direct_waves
from solvers.inversion.protocol import Event, Problem
from solvers.records.arrivals import LEAST_FIRST_MOTIONS, Arrival, Reader
from solvers.settings import Section
from solvers.source.faults import FaultPlane, kagan_angle_deg
from solvers.source.tensor import MomentTensor, scalar_moment_nm
from solvers.source.time_functions import typical_rupture_length_km

_MOST_STATIONS = 20
_HOPELESS_COST = 8.0  # four sigmas


class Prior(Section):
    """The kind of faulting that is known in the region."""

    strike_deg: float
    dip_deg: float = Field(ge=0, le=90)
    rake_deg: float
    spread_deg: float = Field(default=40.0, gt=0)
    """Standard deviation of the Kagan angle from that mechanism."""


class FirstMotionPriorSettings(Section):
    polarity_error_rate: float = Field(default=0.1, gt=0, le=0.5)
    """Share of the catalog's first motions expected to be wrong; 0.5 ignores them."""
    prior: Prior | None = None
    """Chooses among mechanisms that fit equally well."""


class PriorSettings(FirstMotionPriorSettings):
    direct_waves: bool = True
    """Below magnitude 5, use our own first motions, amplitudes of P and S, and Mw from S spectra."""


@dataclass(frozen=True, eq=False)
class Priors:
    """`likelihood` is None if there is nothing to fit, or another method fits it."""

    waves: DirectWaves
    likelihood: Likelihood | None
    settings: PriorSettings

    @classmethod
    def of(cls, problem: Problem, settings: PriorSettings) -> "Priors":
        """Read the direct waves of a small earthquake, and the catalog's first motions of any."""
        is_read = settings.direct_waves and problem.event.magnitude < LARGEST_MAGNITUDE
        waves = read_direct_waves(problem, settings.polarity_error_rate, _MOST_STATIONS * is_read)
        # In slow ground they are too vague by themselves to count in a combination.
        is_left = problem.leaves_first_motions and not waves.has_slow_top
        counted = replace(waves, arrivals=_outvotable(waves.arrivals))
        is_used = not is_left and any(each.is_heard for each in counted.arrivals)
        return cls(waves, counted.likelihood() if is_used else None, settings)

    def costs(self, mechanisms_ned: Array) -> Array:
        """Return the negative log probability of tensors, whatever their size."""
        costs = tectonic_costs(mechanisms_ned, self.settings)
        if self.likelihood is None:
            return costs
        unit_ned = mechanisms_ned / scalar_moment_nm(mechanisms_ned)[:, None]
        takeoffs_deg = np.array([each.takeoff_deg for each in self.waves.arrivals])
        return np.asarray(costs - self.likelihood.log(unit_ned, takeoffs_deg))

    def depth_costs(self, event: Event, depths_km: Array) -> Array:
        """Return the negative log probability of centroid depths, given the catalog's.

        A depth that near stations confirm is better than ours from long periods. Any other is
        sometimes far off, so its pull is weak and levels out.
        """
        deeper_km = depths_km - event.depth_km
        if self.waves.confirms_depth:
            return (deeper_km / _confirmed_sigma_km(event)) ** 2 / 2
        return np.log1p((deeper_km / (12 + 0.2 * abs(event.depth_km))) ** 2)

    def plausible_depths_km(self, event: Event, depths_km: Array) -> Array:
        """Return those of some trial depths that are worth their Green's functions."""
        costs = self.depth_costs(event, depths_km)
        return depths_km[costs <= costs.min(initial=np.inf) + _HOPELESS_COST]

    def added_to(self, evidence: Evidence, with_mw: bool = True) -> Evidence:
        """Return a waveform method's evidence with the direct waves, and the Mw of their spectra."""
        waves = self.waves
        evidence = replace(
            evidence,
            arrivals=waves.arrivals,
            speeds=waves.speeds,
            counts_first_motions=self.likelihood is not None,
            notes=(
                *first_motion_notes(waves.arrivals, evidence.tensor),
                *evidence.notes,
                *waves.notes,
            ),
        )
        return with_spectral_mw(evidence, waves.mw if with_mw else None)


def _outvotable(arrivals: tuple[Arrival, ...]) -> tuple[Arrival, ...]:
    """Return the arrivals without our own readings, if those are too few to outvote a wrong one."""
    if sum(bool(each.polarity) for each in arrivals) >= LEAST_FIRST_MOTIONS:
        return arrivals
    given = Reader.CATALOG, Reader.ANALYST
    return tuple(
        replace(each, polarity=each.polarity * (each.reader in given), log_amplitudes={}, mw=None)
        for each in arrivals
    )


def _confirmed_sigma_km(event: Event) -> float:
    return 0.7 + 0.1 * abs(event.depth_km) + typical_rupture_length_km(event.magnitude) / 2


def tectonic_costs(mechanisms_ned: Array, settings: FirstMotionPriorSettings) -> Array:
    """Return the negative log probability of tensors under the region's usual faulting."""
    if (prior := settings.prior) is None:
        return np.zeros(len(mechanisms_ned))
    usual = FaultPlane(prior.strike_deg, prior.dip_deg, prior.rake_deg).tensor()
    return np.asarray(0.5 * (kagan_angle_deg(mechanisms_ned, usual.ned) / prior.spread_deg) ** 2)


def first_motion_notes(arrivals: Sequence[Arrival], tensor: MomentTensor) -> list[str]:
    """Say how many first motions agree with a tensor."""
    read = [each for each in arrivals if each.polarity]
    agreeing = sum(not each.disagrees_with(tensor) for each in read)
    return [f"{agreeing} of {len(read)} first motions agree"] * bool(read)
