"""The peers, each called as its own documentation shows."""

import numpy as np
import pyCRO
import pysindy
from linear_inverse_model import STLIM
from XRO import XRO


def xro_fit(data, harmonics=2):
    """XRO's standard form: SST² and SST·D20 in the SST equation, and IOD² in the dipole's."""
    squared = ["IOD"] if "IOD" in data else None
    model = XRO(ncycle=12, ac_order=harmonics)
    return model, model.fit_matrix(data, maskb=squared, maskNT=["T2", "TH"])


def xro_forecast(fitted, data, leads, members=None, steps=10):
    model, fit = fitted
    noise = {"ncopy": members, "seed": 0} if members else {"ncopy": 1, "noise_type": "zero"}
    return model.reforecast(fit_ds=fit, init_ds=data, n_month=leads, nstep=steps, **noise)


def xro_simulate(fitted, data, years, members):
    model, fit = fitted
    return model.simulate(fit_ds=fit, X0_ds=data.isel(time=0), nyear=years, ncopy=members, seed=0)


def cro_simulate(years, members, dt=0.1, start=(0, 0), quiet=False):
    """pythonCRO's nonlinear ORAS5 model, as (variable, month, member). Its unit is the month."""
    parameters = dict(pyCRO.par_load("ORAS5", "Nonlinear-White-Additive"))
    if quiet:
        parameters |= {"sigma_T": [0.0], "sigma_h": [0.0]}
    T, h, _ = pyCRO.RO_solver(parameters, start, 12 * years, members, dt=dt, verbose=False)
    return np.array([T, h])


def cro_fit(data, noise="additive"):
    """pythonCRO's least squares on forward differences, per month."""
    sst = {"R": 1, "F1": 1, "b_T": 1, "c_T": 1, "d_T": 1}
    noises = {"T": "white", "h": "white", "T_type": noise}
    series = (data.sst.values, data.d20.values)
    return pyCRO.RO_fitting(
        *series, sst, {"F2": 1, "epsilon": 1, "b_h": 1}, noises, "LR-F", verbose=False
    )


def diffrax_simulate(model, years, members):
    """A compiled call of a white nLIM, by Heun's method at our step. None without diffrax."""
    try:
        import diffrax
        import jax
    except ImportError:
        return None
    jax.config.update("jax_enable_x64", True)
    B, A, C, Q = (jax.numpy.array(getattr(model, name).values) for name in "BACQ")
    root, dt = jax.numpy.linalg.cholesky(2 * Q), model.simulate(1).attrs["dt"]

    def one(key):
        noise = diffrax.ControlTerm(lambda *_: root, diffrax.UnsafeBrownianPath((len(A),), key))
        terms = diffrax.MultiTerm(diffrax.ODETerm(lambda t, x, _: B @ x @ x + A @ x + C), noise)
        options = {
            "saveat": diffrax.SaveAt(ts=np.arange(12 * years) / 12),
            "adjoint": diffrax.ForwardMode(),
        }
        return diffrax.diffeqsolve(
            terms, diffrax.Heun(), 0, years, dt, 0 * C, max_steps=round(years / dt) + 9, **options
        ).ys

    run, keys = jax.jit(jax.vmap(one)), jax.random.split(jax.random.key(0), members)
    run(keys)
    return lambda: run(keys).block_until_ready()


def penland(x):
    """linear-inverse-model's operator, per step, from (time, variable)."""
    lim = STLIM(x.T, 1)
    return lim.dynamical_operator_L(), lim.noise_covariance_Q()


def sindy(x, interval):
    """PySINDy's plain least squares on forward differences: the rows are [1, x, products]."""
    library, solver = (
        pysindy.PolynomialLibrary(2),
        pysindy.STLSQ(threshold=0, alpha=0, unbias=False),
    )
    model = pysindy.SINDy(optimizer=solver, feature_library=library)
    return model.fit(x[:-1], t=interval, x_dot=np.diff(x, axis=0) / interval).coefficients()
