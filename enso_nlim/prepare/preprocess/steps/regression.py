"""Fit functions of time to each series by least squares, and evaluate the fit. Both are lazy."""

import numpy as np
import xarray as xr

Pool = tuple[str, ...]
"""Dimensions, such as an ensemble's members, along which series share what is learned."""


def least_squares(data: xr.DataArray, basis: xr.DataArray, dim: str, pool: Pool) -> xr.DataArray:
    """Return the coefficients c (..., term) that fit the `basis` functions to each series.

    `data` is x (..., time) and `basis` is F (time, term), where `dim` is the time dimension. The
    coefficients solve the normal equations (Fᵀ F) c = Fᵀ x. The sums run over the times at which
    a series has values, so each series has its own matrix Fᵀ F.
    """
    is_present = data.notnull().astype(float)
    normal_matrix = xr.dot(is_present, basis * basis.rename(term="other"), dim=[dim, *pool])
    right_side = xr.dot(data.fillna(0), basis, dim=[dim, *pool])
    return xr.apply_ufunc(
        _solve,
        normal_matrix,
        right_side,
        input_core_dims=[["term", "other"], ["term"]],
        output_core_dims=[["term"]],
        dask="parallelized",
        output_dtypes=[float],
    )


def _solve(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve symmetric systems (..., n, n) for `vectors` (..., n)."""
    # The pseudo-inverse also copes with series that have too few values, such as those on land.
    return (np.linalg.pinv(matrices, hermitian=True) @ vectors[..., None])[..., 0]


def evaluate_fit(
    coefficients: xr.DataArray, basis: xr.DataArray, like: xr.DataArray
) -> xr.DataArray:
    """Return the sum over ``term`` of `coefficients` times `basis`.

    The result is as large as the data `like`. So if those are lazy, it is too, in the same chunks
    of time.
    """
    if like.chunks is not None:
        basis = basis.chunk({dim: like.variable.chunksizes.get(dim, -1) for dim in basis.dims})
    return xr.dot(coefficients, basis, dim="term")
