"""The integrator in plain NumPy.

This module defines a step. The tests hold the compiled kernel to it, and it takes the kernel's
place if NUMBA_DISABLE_JIT is set. A step of length dt has three parts.

1. The noise. Each member has a noise state v. With independent standard normals ξ, L = √(2Q), the
   seasonal factor s and ρ = exp(−dt/γ), which is 0 for white noise,

       v′ = ρ v + √(1 − ρ²) L ξ        f = s (a v + b v′)

   The first is the exact update of an Ornstein-Uhlenbeck process (Gillespie 1996). The weights a
   and b, from `Noise.step_weights`, give f the distribution of the noise's mean over the step.
   The state v is stationary: if s scaled ξ instead, the noise's seasons would lag behind s.

2. The drift. With f held fixed, the state has the slope

       F(z) = Θ φ(z) + g(z) f − s g′ W (s g)

   where g is the noise's state-dependent amplitude, and the last term is Itô's correction
   (`Noise.ito_matrix`). Θ and s take the mean of the annual harmonics over the step, and the
   forcing is that of the step's middle. The classical Runge-Kutta step (Hairer et al. 1993) is

       k₁ = F(z),   k₂ = F(z + dt/2 k₁),   k₃ = F(z + dt/2 k₂),   k₄ = F(z + dt k₃)
       z′ = z + dt/6 (k₁ + 2 k₂ + 2 k₃ + k₄)

3. The wall (Lien and Ando 2025). At a depth d > 0 beyond its radius, a wall of steepness m adds
   the drift −rate · exp(m d − 1/d) (x − center). That is stiff, so it takes an implicit Euler step
   of its own. A member at the distance r moves straight towards the centre, to the r′ that solves

       r′ (1 + rate · dt · exp(m d − 1/d)) = r        d = r′ − radius

References
----------
Box, G. E. P. and Muller, M. E. (1958). A note on the generation of random normal deviates. Annals
of Mathematical Statistics, 29, 610-611.

Gillespie, D. T. (1996). Exact numerical simulation of the Ornstein-Uhlenbeck process and its
integral. Physical Review E, 54, 2084-2091.

Hairer, E., Nørsett, S. P. and Wanner, G. (1993). Solving Ordinary Differential Equations I:
Nonstiff Problems, 2nd edition. Springer.

Lien, J. and Ando, H. (2025). Beyond Gaussian assumptions: A nonlinear generalization of linear
inverse modeling. arXiv:2503.24234.

Salmon, J. K. et al. (2011). Parallel random numbers: as easy as 1, 2, 3. Proceedings of SC11.
doi:10.1145/2063384.2063405
"""

import numpy as np

from .. import Array
from ..sde.forcing import with_forcing
from ..sde.system import ResolvedWall, System
from .ensemble import Ensemble, Integration, Schedule

WALL_BISECTIONS = 24
"""The wall's step halves its bracket so often, which leaves 6 × 10⁻⁸ of it."""
WALL_MAX_EXPONENT = 600
"""The wall's step searches depths up to m d = 600, so that exp(m d) does not overflow."""

# The constants of Philox4x32-10.
PHILOX_ROUNDS = 10
PHILOX_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
PHILOX_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_LOW_HALF = 0xFFFFFFFF
"""The low 32 bits of a 64-bit integer."""


def integrate(
    system: System, ensemble: Ensemble, schedule: Schedule, center: Array, scale: Array
) -> Integration:
    """Step the members through a schedule, and return their samples as z · `scale` + `center`.

    If the system is observed as means, a sample is the trapezoid rule's mean over its own steps.
    """
    n_members, n = ensemble.state.shape
    dt, steps_per_sample, n_samples, skip = schedule
    z = ensemble.state.T
    noise_state = ensemble.noise_state.T
    samples = np.zeros((n_members, n_samples, n))
    steps_beyond_wall = np.zeros(n_members)

    with np.errstate(all="ignore"):  # The driver reports a divergence afterwards.
        for k in range(schedule.steps):
            steps_done = ensemble.steps_done + k
            shock = _normals_of_step(ensemble, steps_done)
            time = ensemble.start_time + steps_done * dt
            previous = z
            z, noise_state, beyond_wall = step(system, z, noise_state, shock, time, dt)
            if k < skip:
                continue
            steps_beyond_wall += beyond_wall
            sample = (k - skip) // steps_per_sample
            if system.observation:
                samples[:, sample] += (previous + z).T / (2 * steps_per_sample)
            else:
                samples[:, sample] = z.T  # The sample's last step overwrites the earlier ones.
    return Integration(samples * scale + center, z.T, noise_state.T, steps_beyond_wall)


def _normals_of_step(ensemble: Ensemble, steps_done: int) -> Array:
    """Return the normals ξ (n, member) of the step that follows `steps_done` others."""
    n = ensemble.state.shape[1]
    pairs_per_step = (n + 1) // 2
    draws = normals(ensemble.key, ensemble.streams, steps_done * pairs_per_step, n)
    if ensemble.mirror:
        draws[1::2] *= -1
    return draws.T


def step(
    system: System, z: Array, noise_state: Array, shock: Array, time: Array, dt: float
) -> tuple[Array, Array, Array]:
    """Take one step from `time` (member,), by the equations at the top of this module.

    `z`, `noise_state` and the normals `shock` are (n, member). Return the new state, the new noise
    state, and whether each member went beyond the wall.
    """
    noise = system.noise
    middle = time + dt / 2
    waves = system.terms.annual_waves(middle, over=dt)
    season = noise.seasonal_factor(waves)

    decay, shock_weight, old_weight, new_weight = noise.step_weights(dt)
    new_noise_state = decay * noise_state + shock_weight * (noise.cholesky() @ shock)
    step_noise = season * (old_weight * noise_state + new_weight * new_noise_state)

    def slope(z: Array) -> Array:
        """Return F(z)."""
        phi = system.terms.features(with_forcing(z, system.forcing, middle))
        drift = np.einsum("iwt,wm,tm->im", system.theta, waves, phi)
        g, floor_slope = noise.state_factor(z)
        ito_correction = floor_slope * season * (noise.ito_matrix() @ (g * season))
        return drift + g * step_noise - ito_correction

    k1 = slope(z)
    k2 = slope(z + dt / 2 * k1)
    k3 = slope(z + dt / 2 * k2)
    k4 = slope(z + dt * k3)
    z = z + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    if system.wall is None:
        return z, new_noise_state, np.zeros(z.shape[1], bool)
    x, beyond_wall = _wall_step(system.wall, system.unstandardize(z.T), dt)
    return np.where(beyond_wall, system.standardize(x).T, z), new_noise_state, beyond_wall


def _wall_step(wall: ResolvedWall, x: Array, dt: float) -> tuple[Array, Array]:
    """Take the wall's implicit step from states x (member, n) in data units, by bisection.

    Return the new states, and whether each member was beyond the wall. The new states of the other
    members have no meaning.
    """
    distance = np.linalg.norm((x - wall.center) / wall.scale, axis=1)
    beyond_wall = (distance > wall.radius) & np.isfinite(distance)
    if not beyond_wall.any():
        return x, beyond_wall

    low = np.full(len(x), wall.radius)
    high = np.minimum(distance, wall.radius + WALL_MAX_EXPONENT / wall.steepness)
    for _ in range(WALL_BISECTIONS):
        middle = (low + high) / 2
        depth = middle - wall.radius
        push = wall.rate * dt * np.exp(wall.steepness * depth - 1 / depth)
        too_far = middle * (1 + push) > distance
        low = np.where(too_far, low, middle)
        high = np.where(too_far, middle, high)
    return wall.center + (x - wall.center) * (low / distance)[:, None], beyond_wall


def normals(key: np.uint64, streams: Array, position: int, count: int) -> Array:
    """Return standard normals (stream, count), from `position` on in each stream.

    Each position gives a pair of normals.
    """
    return normals_at(key, streams, np.array([position], np.uint64), count)[:, 0]


def normals_at(key: np.uint64, streams: Array, positions: Array, count: int) -> Array:
    """Return `normals` from each of several positions on, as (stream, position, count)."""
    n_pairs = (count + 1) // 2
    counters = (positions[:, None] + np.arange(n_pairs, dtype=np.uint64)).ravel()
    pairs = _box_muller(*_philox(counters, streams[:, None], key))
    return pairs.reshape(len(streams), len(positions), -1)[..., :count]


def normals_of_members(
    key: np.uint64, streams: Array, position: int, count: int, mirror: bool
) -> Array:
    """Return `normals` (member, count), drawing only once for neighbours that share a stream.

    With `mirror`, each odd row is the negative of the row before it.
    """
    firsts = np.flatnonzero(np.append(True, streams[1:] != streams[:-1]))
    repeats = np.diff(firsts, append=len(streams))
    draws = normals(key, streams[firsts], position, count).repeat(repeats, axis=0)
    if mirror:
        draws[1::2] = -draws[::2]
    return draws


def _philox(low: Array, high: Array, key: np.uint64) -> tuple[Array, Array]:
    """Return 128 random bits for each 128-bit counter, by Philox4x32-10 (Salmon et al. 2011).

    Both are given as their low and high halves, which broadcast against each other.
    """
    words = (low & _LOW_HALF, low >> 32, high & _LOW_HALF, high >> 32)
    for number in range(PHILOX_ROUNDS):
        key0 = (int(key) + number * PHILOX_KEY_STEPS[0]) & _LOW_HALF
        key1 = ((int(key) >> 32) + number * PHILOX_KEY_STEPS[1]) & _LOW_HALF
        product0 = PHILOX_MULTIPLIERS[0] * words[0]
        product1 = PHILOX_MULTIPLIERS[1] * words[2]
        words = (
            (product1 >> 32) ^ words[1] ^ key0,
            product1 & _LOW_HALF,
            (product0 >> 32) ^ words[3] ^ key1,
            product0 & _LOW_HALF,
        )
    return words[0] | (words[1] << 32), words[2] | (words[3] << 32)


def _box_muller(first: Array, second: Array) -> Array:
    """Return pairs of normals (..., 2) from two arrays of 64 random bits (Box and Muller 1958).

    A pair is √(−2 log u) (cos θ, sin θ). The top 52 bits of `first` give u, which is uniform
    between 0 and 1. Those of `second` give an angle within ±π/4, and two spare bits pick the
    quarter of the circle: bit 0 negates the cosine, and bit 1 swaps it with the sine.
    """
    uniform = ((first >> 12) + 0.5) / 2**52
    radius = np.sqrt(-2 * np.log(uniform))
    angle = ((second >> 12) / 2**52 - 0.5) * np.pi / 2
    sign = np.where(second & 1, -1, 1)
    direction = np.stack([sign * np.cos(angle), np.sin(angle)], axis=-1)
    direction = np.where((second & 2)[..., None], direction[..., ::-1], direction)
    return direction * radius[..., None]
