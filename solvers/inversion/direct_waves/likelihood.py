"""How well mechanisms explain the first motions and the amplitudes of P and S.

A first motion is up with a chance that grows with the radiation of P. It grows the more slowly the
faster that radiation changes with the ray's direction, since the ray is not known exactly.

Amplitudes are compared as logarithms. All those of a station share the error of its site. While that
is large only their ratios count, as in Hardebeck and Shearer (2003); once it is learnt, each counts by
itself. The size of the source and the loss with distance are fitted and taken out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.arrays import Array
from solvers.quality.independent_data import DataKind, independent_data
from solvers.records.arrivals import AMPLITUDE_BANDS_HZ, Amplitude, Arrival, Reader
from solvers.records.lessons import Lessons, StationLesson
from solvers.source.focal_sphere import radiation

_RAY_SIGMA, _EPICENTRE_SIGMA_KM = np.radians(10.0), 0.5
_NODAL = 0.05  # radiation, out of 1, that has no sure sign even on a known ray
_STUDENT = 4.0  # degrees of freedom
_LEAST_AMPLITUDES = 4
_MOST_OF_THE_STATIONS = 0.75
_SITE_SIGMA, _LEARNT_SITE_SIGMA, _UNKNOWN_SIGMA = 0.22, 0.1, 9.0  # in log10
_DOUBLING_KM = 300.0  # of the errors

# The shares of the power of P, SV and SH, what scattering adds, and the error in log10.
_KINDS = {
    Amplitude.P: (1, 0, 0, 0.09, 0.2),
    Amplitude.SV: (0, 0.85, 0.15, 0.06, 0.14),
    Amplitude.SH: (0, 0.15, 0.85, 0.06, 0.14),
    Amplitude.P_VERTICAL: (1, 0, 0, 0.09, 0.2),
    Amplitude.S_VERTICAL: (0, 0.7, 0.3, 0.06, 0.16),
    Amplitude.P_PICKED: (1, 0, 0, 0.09, 0.25),
    Amplitude.S_PICKED: (0, 1, 1, 0.12, 0.16),
}


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """Those of one band, in one list. `stations` index the arrivals."""

    band: int
    stations: Array
    kinds: tuple[Amplitude, ...]
    values: Array
    trends: Array
    """[amplitude, unknown]: what the source's size and the distance do to each, at one sigma."""

    @classmethod
    def of(cls, arrivals: Sequence[Arrival], depth_km: float, band: int) -> Self:
        """Collect the amplitudes as they were measured."""
        found = [
            (n, kind, by_band[band])
            for n, arrival in enumerate(arrivals)
            for kind, by_band in arrival.log_amplitudes.items()
            if by_band[band] is not None
        ]
        stations, kinds = np.array([each[0] for each in found], int), tuple(e[1] for e in found)
        ranges = np.log10(np.hypot([arrivals[n].distance_km for n in stations], depth_km))
        ranges -= ranges.sum() / max(len(ranges), 1)
        is_kind = np.array([[own is kind for kind in _KINDS] for own in kinds]).reshape(
            -1, len(_KINDS)
        )
        is_s = is_kind @ [shares[0] == 0 for shares in _KINDS.values()]
        trends = [
            _UNKNOWN_SIGMA + 0 * ranges,
            ranges,
            is_s,
            0.3 * is_s * ranges,
            *(0.2 * is_kind.T),
        ]
        return cls(
            band, stations, kinds, np.array([e[2] for e in found], float), np.array(trends).T
        )

    @property
    def are_enough(self) -> bool:
        """Whether they say anything besides the size of the source."""
        return len(self.values) >= _LEAST_AMPLITUDES

    def terms(self, lessons: Sequence[StationLesson]) -> Array:
        """Return the learnt term of each, from the lesson of each arrival."""
        pairs = zip(self.stations.tolist(), self.kinds, strict=True)
        learnt = (lessons[n].log_amplitudes.get(kind) for n, kind in pairs)
        return np.array([each[self.band] if each else 0.0 for each in learnt])

    def trend_of(self, values: Array) -> Array:
        """Return the part of some logarithms that the source's size and the distance explain."""
        normal = self.trends.T @ self.trends + _SITE_SIGMA**2 * np.eye(self.trends.shape[1])
        return np.asarray(self.trends @ np.linalg.solve(normal, self.trends.T @ values))

    def predicted(self, waves: Array) -> Array:
        """Return their logarithms as [mechanism, amplitude], from the radiation at the stations."""
        table = np.array([_KINDS[kind] for kind in self.kinds], np.float32).reshape(-1, 5).T
        p, sv, sh = np.square(waves).take(self.stations, axis=2)
        return np.asarray(np.log10(p * table[0] + sv * table[1] + sh * table[2] + table[3]) / 2)


def clearest_band(arrivals: Sequence[Arrival]) -> int:
    """Return the lowest band that most stations are clear in. Long waves are scattered least."""
    counts = [
        sum(each[band] is not None for a in arrivals for each in a.log_amplitudes.values())
        for band in range(len(AMPLITUDE_BANDS_HZ))
    ]
    return next(n for n, count in enumerate(counts) if count >= _MOST_OF_THE_STATIONS * max(counts))


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`polarities` and `corrected` have the learnt terms. `whitening` makes the errors of the
    amplitudes independent and of size one."""

    azimuths_deg: Array
    ray_sigmas: Array
    polarities: Array
    amplitudes: Amplitudes
    corrected: Array
    whitening: Array

    @classmethod
    def of(
        cls, arrivals: Sequence[Arrival], depth_km: float, lessons: Lessons, roughness: float
    ) -> Self:
        """Apply what was learnt, and work out how the errors are shared. `roughness` is how many
        times more than an ordinary crust the ground bends and scatters the rays."""
        terms = [lessons.of(each.station, each.fingerprint) for each in arrivals]
        polarities = [
            each.polarity * (1 if each.reader is Reader.ANALYST else term.trust)
            for each, term in zip(arrivals, terms, strict=True)
        ]
        found = Amplitudes.of(arrivals, depth_km, clearest_band(arrivals))
        own_sigmas, site_sigmas = np.zeros((2, len(found.kinds)))
        for row, (n, kind) in enumerate(zip(found.stations.tolist(), found.kinds, strict=True)):
            own_sigmas[row] = _KINDS[kind][4] * (1 + arrivals[n].distance_km / _DOUBLING_KM)
            unlearnt = _SITE_SIGMA / np.sqrt(
                1 + terms[n].events * (kind in terms[n].log_amplitudes)
            )
            is_picked = kind in (Amplitude.P_PICKED, Amplitude.S_PICKED)
            site_sigmas[row] = _UNKNOWN_SIGMA if is_picked else max(unlearnt, _LEARNT_SITE_SIGMA)
        is_shared = found.stations[:, None] == found.stations
        covariance = np.diag((roughness * own_sigmas) ** 2) + is_shared * np.outer(
            site_sigmas, site_sigmas
        )
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        trends = whitening @ found.trends
        normal = trends.T @ trends + np.eye(trends.shape[1])
        whitening -= trends @ np.linalg.solve(normal, trends.T @ whitening)
        corrected = found.values - found.terms(terms)
        ranges_km = np.hypot([each.distance_km for each in arrivals], depth_km)
        return cls(
            np.array([each.azimuth_deg for each in arrivals]),
            np.hypot(roughness * _RAY_SIGMA, _EPICENTRE_SIGMA_KM / ranges_km).astype(np.float32),
            np.array(polarities, np.float32),
            found,
            (corrected - corrected.sum() / max(len(corrected), 1)).astype(np.float32),
            whitening.astype(np.float32) * found.are_enough,
        )

    def log(self, unit_ned: Array, takeoffs_deg: Array) -> Array:
        """Return each mechanism's log likelihood. Amplitudes share the errors of the Earth model,
        so many of them count as fewer."""
        waves = radiation(unit_ned, self.azimuths_deg, takeoffs_deg)
        logs = np.log(1 + self._agreement(waves) * np.float32(0.999)).sum(axis=1)
        if count := len(self.corrected):
            misses = (self.corrected - self.amplitudes.predicted(waves)) @ self.whitening.T
            share = independent_data(count, DataKind.DIRECT_AMPLITUDES) / count
            logs -= share * (_STUDENT + 1) / 2 * np.log(1 + misses**2 / _STUDENT).sum(axis=1)
        return np.asarray(logs, float)

    def wrong_share(self, unit_ned: Array, takeoffs_deg: Array) -> float:
        """Return the share of first motions that speak against one mechanism. Each counts as far
        as it is sure and away from a node."""
        agreement = self._agreement(radiation(unit_ned[None], self.azimuths_deg, takeoffs_deg))
        return float(np.maximum(-agreement, 0).sum() / max(abs(agreement).sum(), 1))

    def _agreement(self, waves: Array) -> Array:
        """From -1 to 1, as [mechanism, first motion]."""
        is_read = self.polarities != 0
        p, sv, sh = waves.compress(is_read, axis=2)
        blur = np.sqrt((2 * self.ray_sigmas[is_read]) ** 2 * (sv * sv + 0.3 * sh * sh) + _NODAL**2)
        return np.asarray(np.tanh(0.85 * p / blur) * self.polarities[is_read])
