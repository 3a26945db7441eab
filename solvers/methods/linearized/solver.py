"""From the earlier solution, or a Monte Carlo start, to the last iterate."""

from dataclasses import astuple

import numpy as np

from solvers.inversion import editing
from solvers.inversion.figures import Figure, Series, plain
from solvers.inversion.protocol import Problem
from solvers.inversion.refinement.material import RECORDS, Material, gather
from solvers.inversion.refinement.report import as_solution, rate_function, resolved_duration_s
from solvers.inversion.regional_waves.synthetics import Synthesiser, search_range_km
from solvers.inversion.results import Centroid, Refusal, Solution
from solvers.methods.linearized.gauss_newton import (
    Experiment,
    Iterate,
    Receiver,
    envelope_moment_nm,
    iterate_from,
    monte_carlo_start,
)
from solvers.methods.linearized.settings import NAME, LinearizedSettings
from solvers.source.faults import (
    FaultPlane,
    double_couple_slopes_ned,
    double_couples_ned,
    nodal_planes,
)


def _experiment(material: Material) -> Experiment:
    observed, problem = material.observed, material.problem
    depth_km = material.start.depth_km if material.start else problem.event.depth_km
    synthesiser = Synthesiser(material.models, problem.event, RECORDS, problem.cache)
    engines = {m: synthesiser.modal(m, observed, depth_km) for m in set(material.models.values())}
    half_s, start_s, _ = material.triangles
    return Experiment(
        [
            Receiver(
                observed.sites[t.station].place,
                t.direction_neu,
                engines[material.models[t.station]],
            )
            for t in observed.traces
        ],
        np.nan_to_num([trace.displacement_m for trace in observed.traces]),
        material.tapers * material.scales[:, None],
        observed.times_s[0],
        observed.grid,
        observed.band.displacement_transfer(observed.grid.frequencies_hz),
        half_s,
        start_s,
        problem.choices.depth_range_km or search_range_km(depth_km),
    )


def solve(problem: Problem, settings: LinearizedSettings) -> Solution | Refusal:
    material = gather(NAME, problem, settings)
    if isinstance(material, Refusal):
        return material
    experiment, start, (half_s, start_s, count) = (
        _experiment(material),
        material.start,
        material.triangles,
    )
    origin = start or problem.event
    angles_deg = np.array(astuple(nodal_planes(start.tensor)[1]) if start else (0, 45, 0), float)
    guess = Iterate(
        experiment, angles_deg, origin.place, origin.depth_km, np.hanning(count + 2)[1:-1]
    )
    guess = guess.stepped(np.zeros(6 + count))  # into the allowed depths
    guess = guess if start else monte_carlo_start(guess, settings.search_radius_km)
    history = iterate_from(guess, settings.iterations, is_close=material.parent is not None)
    last = history[-1]
    if last.misfit > 0.99:
        return Refusal(
            NAME, "no-fit", "the iteration found no source that fits", material.observed.exclusions
        )

    moment_nm, fitted_nm = (
        envelope_moment_nm(last, editing.station_index(material.observed.traces)),
        last.moments_nm.sum(),
    )
    function, time_s = rate_function(last.moments_nm, half_s, start_s)
    # Small turns of a double couple are linear in the tensor, and so is its size.
    basis_ned = np.vstack(
        [double_couples_ned(last.angles_deg), np.degrees(double_couple_slopes_ned(last.angles_deg))]
    ).T
    jacobian = last.jacobian()
    columns = np.hstack(
        [
            last.synthetics[:, None] / fitted_nm,
            np.degrees(jacobian[:, :3]) / fitted_nm,
            jacobian[:, 3:6],
        ]
    )
    times_s = start_s + half_s * np.arange(count + 2)
    rate = Series(
        "moment rate",
        plain(times_s),
        plain(np.pad(last.moments_nm, 1) * moment_nm / fitted_nm / half_s),
    )
    fits = Series(
        "fit", plain(np.arange(1, len(history))), plain([100 * (1 - i.misfit) for i in history[1:]])
    )
    return as_solution(
        NAME,
        material,
        FaultPlane(*last.angles_deg).tensor(moment_nm),
        Centroid(last.place, last.depth_km, time_s),
        function,
        columns / material.scales[:, None, None],
        basis_ned,
        np.eye(7)[0] * fitted_nm,
        constraint="double couple",
        details={
            "iterations": len(history) - 1,
            "duration_s": resolved_duration_s(function, material.observed.band),
            "least_squares_moment_nm": float(fitted_nm),
            "start": start.method if start else "Monte Carlo search",
        },
        figures=(
            Figure("Moment rate", "Time after the origin, s", "N m / s", (rate,)),
            Figure("Convergence", "Iteration", "Variance reduction, %", (fits,)),
        ),
    )
