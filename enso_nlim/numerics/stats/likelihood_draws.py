"""Coefficients that the true system may have, drawn from the likelihood about its maximum.

At a fixed γ the log likelihood is nearly quadratic, so the other coefficients are about normal,
with the inverse of its curvature as their covariance. In γ it is far from quadratic, and so it is
followed along its profile, which is the maximum at each γ. The signed root of the likelihood ratio,

    u(γ) = ± √(2 (ℓ at the maximum − ℓ at γ)),

is about standard normal. So a normal draw of u gives a γ, and the best system at that γ.
"""

from dataclasses import replace

import numpy as np

from .. import Array, threads
from ..fit import maximum_likelihood
from ..fit.likelihood_surface import Surface
from ..fit.options import FitOptions
from ..record import Record
from ..sde.matrices import congruence
from ..sde.system import System
from .parametric import Draws

_FARTHEST_ROOT = 3.0
"""The profile is followed until |u| exceeds this, which leaves out 0.3 % of the draws."""
_FIRST_STEP = 3
"""The first step along γ, in units of its coordinate. Later ones aim at a step of u."""
_ROOT_STEP = 0.9
_LARGEST_GROWTH = 2.5


def draw(
    record: Record, options: FitOptions, system: System, samples: int, seed: int, level: float
) -> tuple[Draws, Array]:
    """Return draws of the coefficients, and the ends of γ's likelihood-ratio interval."""
    from scipy import stats

    generator = np.random.default_rng(seed)
    surface = Surface(record, replace(options, gamma=system.noise.gamma), system)
    with threads.single_blas():
        hessian = surface.curvature(np.arange(surface.size))
    factor = np.linalg.cholesky(maximum_likelihood.inverse_of_curvature(hessian))
    coordinates = generator.standard_normal((samples, surface.size)) @ factor.T
    at_fixed_gamma = [surface.system(x) for x in coordinates]

    roots, profile = np.zeros(1), [system]
    if options.gamma is None:
        roots, profile = _profile(record, options, surface)
    u = generator.standard_normal(samples)
    weights = np.array([np.interp(u, roots, one) for one in np.eye(len(roots))]).T

    def along_profile(values: list[Array]) -> Array:
        return np.tensordot(weights, np.array(values), axes=1)

    theta = np.array([one.theta for one in at_fixed_gamma])
    theta += along_profile([one.theta - system.theta for one in profile])
    scaling = along_profile([congruence(system.noise.Q, one.noise.Q) for one in profile])
    Q = scaling @ np.array([one.noise.Q for one in at_fixed_gamma]) @ scaling.mT
    R = np.array([surface.error_variance(x) for x in coordinates])
    if system.error_variance is not None:
        R += along_profile([one.error_variance - system.error_variance for one in profile])

    gammas = np.array([one.noise.gamma for one in profile])
    interval = np.interp(stats.norm.interval(level), roots, gammas)
    draws = Draws(theta, [Q], np.zeros_like(Q), np.interp(u, roots, gammas), R.clip(min=0))
    return draws, interval


def _profile(record: Record, options: FitOptions, surface: Surface) -> tuple[Array, list[System]]:
    """Return u in increasing order, and the best system at each of those γ."""
    system = surface.reference
    greatest = -surface(np.zeros(surface.size))[0]
    longest = options.gamma_window(record)
    points = [(0.0, system)]
    for sign in (-1, 1):
        size_of_root = 0.0
        current = system
        step = _FIRST_STEP * surface.gamma_unit
        while size_of_root < _FARTHEST_ROOT:
            gamma = float(np.clip(current.noise.gamma + sign * step, 0, longest))
            if gamma == current.noise.gamma:
                break
            found = maximum_likelihood.maximize(
                record, replace(options, gamma=gamma), current.with_noise(gamma=gamma)
            )
            # A second maximum would make u fall again. The interval then spans both.
            root = np.sqrt(2 * max(greatest - found.log_likelihood, 0))
            rise = max(root - size_of_root, 1e-6)
            size_of_root += rise
            current = found.system
            points.append((sign * size_of_root, current))
            step *= min(_ROOT_STEP / rise, _LARGEST_GROWTH)
    points.sort(key=lambda point: point[0])
    return np.array([root for root, _ in points]), [one for _, one in points]
