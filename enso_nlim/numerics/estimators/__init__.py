"""The methods of estimation. A new one is a file here, and a line in this table."""

from .base import Estimator
from .forward import Forward
from .integral import Integral
from .logm import Logarithm
from .means import Means

ESTIMATORS: dict[str, type[Estimator]] = {
    "forward": Forward,
    "integral": Integral,
    "logm": Logarithm,
    "means": Means,
}
