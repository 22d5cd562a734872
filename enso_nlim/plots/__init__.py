"""Figures. Each function returns a Matplotlib Figure, and neither shows nor saves it."""

from ._asymmetry import asymmetry
from ._correlations import correlations
from ._distributions import distributions
from ._gamma_curve import gamma_curve
from ._maps import maps
from ._modes import modes
from ._optimal_growth import optimal_growth
from ._phase_portrait import phase_portrait
from ._plume import plume
from ._reconstruction import reconstruction
from ._reliability import reliability
from ._residuals import residuals
from ._seasonal_variance import seasonal_variance
from ._skill import skill
from ._spectra import spectra
from ._spring_barrier import spring_barrier
from ._tau_test import tau_test
from ._wasserstein import wasserstein

__all__ = [
    "asymmetry",
    "correlations",
    "distributions",
    "gamma_curve",
    "maps",
    "modes",
    "optimal_growth",
    "phase_portrait",
    "plume",
    "reconstruction",
    "reliability",
    "residuals",
    "seasonal_variance",
    "skill",
    "spectra",
    "spring_barrier",
    "tau_test",
    "wasserstein",
]
