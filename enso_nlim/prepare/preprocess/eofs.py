"""Find the leading empirical orthogonal functions (EOFs) of matrices that come in slabs.

The weighted anomalies of each field are a matrix (sample, cell), scaled so that its squares sum to
one. Side by side, the fields form X = U S Vᵀ. Only U and S are found here, as the eigenvectors and
eigenvalues of X Xᵀ = U S² Uᵀ. That product is a sum over the slabs, so X is never held whole.

For EOFs, see Hannachi, Jolliffe and Stephenson (2007), International Journal of Climatology, 27,
1119-1152. For subspace iteration, see Halko, Martinsson and Tropp (2011), SIAM Review, 53, 217-288.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import warn
from . import slabs

MOST_SAMPLES_FOR_PRODUCT = 2500
"""Up to this many samples, X Xᵀ is formed. Beyond that, its size would rule the memory."""

SPARE_VECTORS = 100
"""The iteration carries this many more vectors than are wanted, which speeds it up."""

_NEGLIGIBLE = 1e-6
"""A mode whose singular value is below this share of the first is only rounding error."""

_CONVERGED = 1e-6
"""An eigenvector has converged if its residual is under this share of its eigenvalue."""

_UNCERTAIN = 1e-2
"""An eigenvector whose residual stays above this share of its eigenvalue gets a warning."""

_FEWEST_PASSES = 3


class Matrix(NamedTuple):
    """The weighted anomalies of one field."""

    shape: tuple[int, int]
    iter_slabs: Callable[[], Iterator[np.ndarray]]
    """Each call yields all the columns again, some at a time."""


class Modes(NamedTuple):
    """Eigenvectors (sample, mode) of X Xᵀ, with the largest eigenvalue first."""

    vectors: np.ndarray
    values: np.ndarray

    def first(self, count: int) -> "Modes":
        return Modes(self.vectors[:, :count], self.values[:count])


def leading_modes(matrices: Sequence[Matrix], wanted: int | float) -> Modes:
    """Return a number of modes or, if `wanted` is a float, enough for that share of the variance.

    The eigenvalues of all the modes together sum to the number of matrices.
    """
    samples = matrices[0].shape[0]
    cells = sum(matrix.shape[1] for matrix in matrices)
    if wanted > min(samples, cells):
        raise ValueError(
            f"{wanted} EOFs need as many times and cells, and there are {min(samples, cells)}"
        )
    if cells < samples and slabs.fits_in_memory(samples * cells):
        modes = _from_product_of_columns(matrices)
    elif samples <= MOST_SAMPLES_FOR_PRODUCT:
        modes = _from_product_of_rows(matrices)
    else:
        modes = _by_subspace_iteration(matrices, wanted)

    rank = int(np.count_nonzero(modes.values > _NEGLIGIBLE**2 * modes.values[0]))
    if isinstance(wanted, int) and wanted > rank:
        raise ValueError(f"the field has only {rank} EOFs, not {wanted}")
    return modes.first(min(rank, _count(modes.values / len(matrices), wanted)))


def _count(shares: np.ndarray, wanted: int | float) -> int:
    """Return the number of modes that are wanted. It is past the last of `shares` if they fail."""
    if isinstance(wanted, int):
        return wanted
    return int(np.searchsorted(np.cumsum(np.maximum(shares, 0)), wanted)) + 1


def _eigenmodes(symmetric: np.ndarray) -> Modes:
    values, vectors = np.linalg.eigh(symmetric)
    return Modes(vectors[:, ::-1], values[::-1])


def _from_product_of_rows(matrices: Sequence[Matrix]) -> Modes:
    """Return all the modes, from X Xᵀ (sample, sample)."""
    samples = matrices[0].shape[0]
    total = np.zeros((samples, samples))
    for matrix in matrices:
        product = np.zeros_like(total)
        for slab in matrix.iter_slabs():
            product += slab @ slab.T
        total += product / (np.trace(product) or 1)
    return _eigenmodes(total)


def _from_product_of_columns(matrices: Sequence[Matrix]) -> Modes:
    """Return all the modes of a small X, from Xᵀ X = V S² Vᵀ. Then U = X V / S."""
    parts = [np.hstack(list(matrix.iter_slabs())) for matrix in matrices]
    X = np.hstack([part / (np.linalg.norm(part) or 1) for part in parts])
    V, values = _eigenmodes(X.T @ X)
    scores = X @ V
    lengths = np.linalg.norm(scores, axis=0)
    return Modes(scores / np.where(lengths > 0, lengths, 1), values)


def _by_subspace_iteration(matrices: Sequence[Matrix], wanted: int | float) -> Modes:
    """Return the leading modes, by multiplying some vectors by X Xᵀ again and again.

    Each pass shrinks the error of a mode by the ratio of the first eigenvalue outside the subspace
    to its own. The passes end once no error is still being halved, because a mode for which that
    ratio is over a half can hardly be told from a hundred others.
    """
    samples = matrices[0].shape[0]
    most = min(samples, sum(matrix.shape[1] for matrix in matrices))
    random = np.random.default_rng(0)
    count = _count(np.empty(0), wanted)
    product = np.empty((samples, 0))
    residuals = np.empty(0)
    passes = 0
    while True:
        width = min(count + SPARE_VECTORS, most)
        if width > product.shape[1]:  # This is the start, or a share needs more modes.
            new_vectors = random.standard_normal((samples, width - product.shape[1]))
            product = np.hstack([product, new_vectors])
            passes = 0
        basis, _ = np.linalg.qr(product)
        product = _multiply(matrices, basis)
        passes += 1

        # Rayleigh and Ritz: the best modes within the subspace.
        rotation, values = _eigenmodes(basis.T @ product)
        modes = Modes(basis @ rotation, values)
        misfits = np.linalg.norm(product @ rotation - modes.vectors * values, axis=0)
        earlier = residuals
        residuals = misfits / np.maximum(values, _NEGLIGIBLE**2 * values[0] or 1)
        if passes < _FEWEST_PASSES:
            continue
        count = min(_count(values / len(matrices), wanted), most)
        is_improving = (residuals > _CONVERGED) & (residuals < earlier / 2)
        if min(count + SPARE_VECTORS, most) <= len(values) and not is_improving[:count].any():
            _warn_of_uncertain_modes(residuals[:count])
            return modes


def _multiply(matrices: Sequence[Matrix], vectors: np.ndarray) -> np.ndarray:
    """Return X Xᵀ times some vectors (sample, vector), in one pass over the slabs."""
    total = np.zeros_like(vectors)
    for matrix in matrices:
        product = np.zeros_like(vectors)
        sum_of_squares = 0.0
        for slab in matrix.iter_slabs():
            product += slab @ (slab.T @ vectors)
            sum_of_squares += float(np.linalg.norm(slab)) ** 2
        total += product / (sum_of_squares or 1)
    return total


def _warn_of_uncertain_modes(residuals: np.ndarray) -> None:
    uncertain = np.flatnonzero(residuals > _UNCERTAIN)
    if len(uncertain):
        warn(
            f"from number {uncertain[0] + 1} on, the EOFs have hardly more variance than the next "
            f"{SPARE_VECTORS}, as in noise. They are only approximate: keep fewer"
        )
