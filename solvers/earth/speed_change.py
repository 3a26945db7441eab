"""A crust adjusted by the three numbers that the P and S times of a local network can tell."""

from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Array
from solvers.earth.layered import MANTLE_KM_S, Layer, LayeredModel
from solvers.earth.travel_times import Profile

TIMED = ", timed"
"""Ends the name of a model that has been changed so."""

_FADING_KM = 2.0
_BOUNDARIES_KM = (0.2, 0.5, 1.0, 1.5, 2.0, 3.0, 5.0)  # of the layers that stand for the gradient
_DENSITY_POWER = 0.25  # of vp (Gardner's rule)
_LEAST_VP_OVER_VS = 1.5


@dataclass(frozen=True)
class SpeedChange:
    """Speeds in the crust are multiplied by factor exp(-slowing exp(-z / 2 km)).

    A slowing of 1 is that of a caldera's fill, and one below 0 that of bare rock.
    """

    slowing: float = 0.0
    p_factor: float = 1.0
    s_factor: float = 1.0

    def __bool__(self) -> bool:
        return self != SpeedChange()

    @property
    def in_words(self) -> str:
        share = 1 - self.p_factor * np.exp(-self.slowing)
        return f"ground that is {share:.0%} slower at the surface than the model"

    def of_profile(self, profile: Profile) -> Profile:
        """Return a profile with this change."""
        slowed = np.exp(-self.slowing * np.exp(-profile.middles_km / _FADING_KM))
        is_crust = profile.vp_km_s < MANTLE_KM_S
        p, s = (np.where(is_crust, slowed * each, 1) for each in (self.p_factor, self.s_factor))
        return replace(profile, vp_km_s=profile.vp_km_s * p, vs_km_s=profile.vs_km_s * s)

    def applied_to(self, model: LayeredModel) -> LayeredModel:
        """Return a model with this change, in few layers that keep the profile's travel times."""
        if not self:
            return model
        profile, floor_km = self.of_profile(Profile.of(model)), model.water_depth_km
        tops_km = np.union1d([0, *_BOUNDARIES_KM], np.maximum(model.tops_km - floor_km, 0))
        layers = list(model.layers[:1] if floor_km else ())
        for top_km, thickness_km in zip(tops_km, np.diff(tops_km, append=tops_km[-1]), strict=True):
            old = replace(
                model.layer_at(floor_km + top_km + 1e-6), thickness_km=float(thickness_km)
            )
            is_graded = thickness_km > 0 and old.vp_km_s < MANTLE_KM_S
            depths_km = top_km + thickness_km * np.linspace(0.05, 0.95, 10)
            layers.append(_with_speeds(old, profile, depths_km) if is_graded else old)
        return LayeredModel(model.name + TIMED, tuple(layers))


def _with_speeds(layer: Layer, profile: Profile, depths_km: Array) -> Layer:
    vp, vs = (
        float(1 / np.mean(1 / np.interp(depths_km, profile.middles_km, speeds)))
        for speeds in (profile.vp_km_s, profile.vs_km_s)
    )
    vs = min(vs, vp / _LEAST_VP_OVER_VS)
    return Layer(
        thickness_km=layer.thickness_km,
        vp_km_s=round(vp, 3),
        vs_km_s=round(vs, 3),
        density_g_cm3=round(layer.density_g_cm3 * (vp / layer.vp_km_s) ** _DENSITY_POWER, 3),
        qp=layer.qp * vs / layer.vs_km_s,
        qs=layer.qs * vs / layer.vs_km_s,
    )
