"""The paper's minimisation over Q, against its definition and a general optimiser."""

import numpy as np
import pytest
from scipy import optimize

from enso_nlim.numerics.fit import refine
from enso_nlim.numerics.simulate import long_runs


@pytest.fixture(scope="module")
def case(models):
    fit = models["colored-nlim"]._fit("a test")
    system, z = fit.system.with_noise(Q=fit.estimate.Q0), fit.record.standardized()
    return system, z, long_runs.sampler(system, 1 / 12, 0, steps=3e5)


def cost(system, z, run):
    """‖R‖ + ‖K − K_obs‖ + ‖M − M_obs‖, written out."""

    def moments(x):
        x = x.reshape(-1, 2)
        flux = system.drift(x.T) @ x / len(x)
        return flux + flux.T, x.T @ x / len(x), np.einsum("ti,tj,tk->ijk", x, x, x) / len(x)

    return sum(np.linalg.norm(a - b) for a, b in zip(moments(run), moments(z), strict=True))


def test_the_search_measures_the_papers_cost_and_reaches_its_minimum(case):
    system, z, sampler = case
    found = refine.refine(system, refine.statistics(system, z), sampler, 1.0, sampler(system)[0])
    assert found.first_cost == pytest.approx(cost(system, z, sampler(system)[0]))
    assert found.cost == pytest.approx(cost(system, z, found.run))

    def of_factor(entries):
        L = np.array([[entries[0], 0], entries[1:]])
        return cost(system, z, sampler(system.with_noise(Q=L @ L.T))[0])

    start = np.linalg.cholesky(found.system.noise.Q)[np.tril_indices(2)]
    best = optimize.minimize(of_factor, start, method="Nelder-Mead", options={"maxfev": 60})
    assert found.cost < 1.02 * best.fun
