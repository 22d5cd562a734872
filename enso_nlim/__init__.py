"""Linear and quadratic stochastic inverse models of ENSO, in xarray.

Importing the package adds ``.nlim`` to DataArray and Dataset. Numba and Matplotlib are slow to
import, so they are loaded only when they are first needed.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import accessor  # noqa: F401  (registers .nlim)
from .data import datasets, oras5
from .data.boxes import Region
from .data.fields import open_fields
from .errors import DivergenceError, DownloadError, NlimWarning
from .models.fitting import fit
from .models.forecast.exchange import to_climpred
from .models.forecast.scores import skill
from .models.forecast.seasons import probabilities
from .models.hindcasts import hindcast
from .models.making.wall import Wall
from .models.model import Model
from .models.modelset import ModelSet
from .models.opening import open_model
from .prepare.grids.ocean import enso_indices, isotherm_depth
from .prepare.grids.regions import region_mean
from .prepare.preprocess.functions import (
    anomalies,
    detrend,
    preprocess,
    rescale,
    running_mean,
    zscore,
)
from .prepare.preprocess.preprocessor import Preprocessor, open_preprocessor
from .prepare.reading import read_indices
from .version import __version__

if TYPE_CHECKING:
    from . import plots

__all__ = [
    "DivergenceError",
    "DownloadError",
    "Model",
    "ModelSet",
    "NlimWarning",
    "Preprocessor",
    "Region",
    "Wall",
    "__version__",
    "anomalies",
    "datasets",
    "detrend",
    "enso_indices",
    "fit",
    "hindcast",
    "isotherm_depth",
    "open_fields",
    "open_model",
    "open_preprocessor",
    "oras5",
    "plots",
    "preprocess",
    "probabilities",
    "read_indices",
    "region_mean",
    "rescale",
    "running_mean",
    "skill",
    "to_climpred",
    "zscore",
]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module(".plots", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
