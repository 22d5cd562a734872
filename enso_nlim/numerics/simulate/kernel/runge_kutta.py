"""The classical Runge-Kutta step for WIDTH members at once.

For the slope F(z) that `reference` defines, with the noise, the season and the forcing held fixed,

    k₁ = F(z),   k₂ = F(z + dt/2 k₁),   k₃ = F(z + dt/2 k₂),   k₄ = F(z + dt k₃)
    z ← z + dt/6 (k₁ + 2 k₂ + 2 k₃ + k₄)

(Hairer, Nørsett and Wanner 1993). States, noises and slopes are arrays of shape (rows, WIDTH),
with one row for each variable.
"""

import math
from typing import Any

from ... import Array
from .arguments import BUNDLE, DriftLayout, Group, Season, Stages, StateNoise
from .compilation import inlined
from .vectors import clip, load, splat, sqrt, store


@inlined
def _two_slopes(theta: Array, u: Any, v: Any, noise_u: Any, noise_v: Any) -> tuple[Any, Any]:
    """Return du/dt and dv/dt, for rows of `theta` that multiply u², uv, v², u, v and 1."""
    du_with_u = theta[0, 0] * u + (theta[1, 0] * v + theta[3, 0])
    du = du_with_u * u + ((theta[2, 0] * v + theta[4, 0]) * v + (noise_u + theta[5, 0]))
    dv_with_u = theta[0, 1] * u + (theta[1, 1] * v + theta[3, 1])
    dv = dv_with_u * u + ((theta[2, 1] * v + theta[4, 1]) * v + (noise_v + theta[5, 1]))
    return du, dv


@inlined
def step_two_variables(state: Array, step_noise: Array, theta: Array, dt: float) -> None:
    """Step a quadratic system of two variables in place. Its stages fit in the registers."""
    u = load(state, 0)
    v = load(state, 1)
    noise_u = load(step_noise, 0)
    noise_v = load(step_noise, 1)
    du1, dv1 = _two_slopes(theta, u, v, noise_u, noise_v)
    du2, dv2 = _two_slopes(theta, u + dt / 2 * du1, v + dt / 2 * dv1, noise_u, noise_v)
    du3, dv3 = _two_slopes(theta, u + dt / 2 * du2, v + dt / 2 * dv2, noise_u, noise_v)
    du4, dv4 = _two_slopes(theta, u + dt * du3, v + dt * dv3, noise_u, noise_v)
    store(state, 0, u + dt / 6 * (du1 + 2 * (du2 + du3) + du4))
    store(state, 1, v + dt / 6 * (dv1 + 2 * (dv2 + dv3) + dv4))


@inlined
def _set_slopes(
    slope: Array, phi: Array, step_noise: Array, theta: Array, layout: DriftLayout
) -> None:
    """Compute the products in `phi` from its state, and then the slopes Θ φ + f."""
    bundle_edges, columns, factors, saturation = layout
    n_products = factors.shape[1]
    for product in range(n_products):
        first = load(phi, factors[0, product])
        second = load(phi, factors[1, product])
        if saturation < math.inf:
            second = clip(second, splat(saturation))
            if factors[0, product] >= n_products:  # It is a variable, and not an earlier product.
                first = clip(first, splat(saturation))
        store(phi, product, first * second)

    for bundle in range(len(bundle_edges) - 1):
        # The BUNDLE sums are written out, so that they stay in registers.
        i = BUNDLE * bundle
        sum0 = load(step_noise, i)
        sum1 = load(step_noise, i + 1)
        sum2 = load(step_noise, i + 2)
        sum3 = load(step_noise, i + 3)
        for entry in range(bundle_edges[bundle], bundle_edges[bundle + 1]):
            term = load(phi, columns[entry])
            sum0 = sum0 + theta[entry, 0] * term
            sum1 = sum1 + theta[entry, 1] * term
            sum2 = sum2 + theta[entry, 2] * term
            sum3 = sum3 + theta[entry, 3] * term
        store(slope, i, sum0)
        store(slope, i + 1, sum1)
        store(slope, i + 2, sum2)
        store(slope, i + 3, sum3)


@inlined
def _add_state_noise(
    stages: Stages, first_row: int, step_noise: Array, noise_factor: Array, noise: StateNoise
) -> None:
    """Add (g − 1) f − s g′ W (s g) to the slopes, which already hold the step's noise f.

    g is the floored amplitude, g′ the slope of its floor, and the last term is Itô's correction.
    The stage's state is in `stages.phi`, from `first_row` on.
    """
    phi = stages.phi
    slope = stages.slope
    amplitudes = stages.amplitudes
    S, intercept, ito_matrix, floor, softness = noise
    n = len(S)
    for i in range(n):
        above_floor = splat(intercept[i] - floor)
        for j in range(n):
            above_floor = above_floor + S[i, j] * load(phi, first_row + j)
        root = sqrt(above_floor * above_floor + softness * softness)
        g = floor + 0.5 * (above_floor + root)
        store(slope, i, load(slope, i) + (g - 1.0) * load(step_noise, i))
        store(amplitudes, i, noise_factor[i] * g)
        store(amplitudes, n + i, noise_factor[i] * (0.5 + 0.5 * above_floor / root))
    for i in range(n):
        total = splat(0.0)
        for j in range(n):
            total = total + ito_matrix[i, j] * load(amplitudes, j)
        store(slope, i, load(slope, i) - load(amplitudes, n + i) * total)


@inlined
def step_any_system(
    group: Group,
    season: Season,
    layout: DriftLayout,
    state_noise: StateNoise | None,
    dt: float,
    stages: Stages,
) -> None:
    """Step a system with any variables and terms in place. Any forcing must be in `stages.phi`."""
    state = group.state
    phi = stages.phi
    slope = stages.slope
    total = stages.total
    n_products = layout.factors.shape[1]
    for i in range(len(state)):
        store(phi, n_products + i, load(state, i))
        store(total, i, load(state, i))

    for stage in range(4):
        _set_slopes(slope, phi, group.step_noise, season.theta, layout)
        if state_noise is not None:
            _add_state_noise(stages, n_products, group.step_noise, season.noise_factor, state_noise)

        # Add the slopes' share to the new state, and set the state of the next stage.
        weight = dt / 6 if stage == 0 or stage == 3 else dt / 3
        to_next_stage = dt if stage == 2 else dt / 2
        for i in range(len(state)):
            store(total, i, load(total, i) + weight * load(slope, i))
            store(phi, n_products + i, load(state, i) + to_next_stage * load(slope, i))

    for i in range(len(state)):
        store(state, i, load(total, i))
