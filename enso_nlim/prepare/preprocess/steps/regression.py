"""Fit functions of time to each series by least squares, and evaluate the fit. Both are lazy."""

from functools import partial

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
    if data.chunks is None and not pool:
        return xr.apply_ufunc(
            _fit_in_memory,
            data,
            basis,
            input_core_dims=[[dim], [dim, "term"]],
            output_core_dims=[["term"]],
        )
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


def _fit_in_memory(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Do what `least_squares` does for `values` (..., time), with one matrix for most series."""
    series = values.reshape(-1, len(basis))
    is_missing = np.isnan(series)
    if is_missing.any():
        series = np.where(is_missing, 0, series)
    right_side = series @ basis

    is_blank = is_missing.all(axis=0)  # No series has these times.
    shared_matrix = basis[~is_blank].T @ basis[~is_blank]
    coefficients = _solve(shared_matrix, right_side)
    has_gaps = (is_missing != is_blank).any(axis=1)
    if has_gaps.any():
        products = basis[:, :, None] * basis[:, None, :]
        own_matrices = np.tensordot(~is_missing[has_gaps], products, axes=1)
        coefficients[has_gaps] = _solve(own_matrices, right_side[has_gaps])
    return coefficients.reshape(*values.shape[:-1], -1)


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
    if like.chunks is None and coefficients.chunks is None and basis.dims == (like.dims[0], "term"):
        # With time first, as in the data, later arithmetic runs through memory in order.
        terms_first = coefficients.transpose("term", ...)
        values = np.tensordot(basis.values, terms_first.values, axes=1)
        return xr.DataArray(values, terms_first.coords, (like.dims[0], *terms_first.dims[1:]))
    if coefficients.chunks is not None:
        coefficients = coefficients.chunk(term=-1)
    # Unlike xarray's dot, this keeps the chunks as they are.
    return xr.apply_ufunc(
        partial(np.einsum, "...k,...k->..."),
        coefficients,
        basis,
        input_core_dims=[["term"], ["term"]],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    )
