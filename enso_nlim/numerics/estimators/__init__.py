"""The methods of estimation, which users choose with `method=`.

To add one, write its class in a new file here, and list it in `ESTIMATORS` below. `base.py`
explains what an estimator must provide.
"""

from .base import Estimator
from .forward import Forward
from .integral import Integral
from .likelihood import Likelihood
from .logm import Logarithm
from .means import Means


def _by_name(*estimators: type[Estimator]) -> dict[str, type[Estimator]]:
    """Key the estimators by name. A variant that kept its parent's name would hide the parent."""
    table: dict[str, type[Estimator]] = {}
    for estimator in estimators:
        if not hasattr(estimator, "name"):
            raise TypeError(f"{estimator.__name__} needs a `name`, which users pass as method=")
        if estimator.name in table:
            raise TypeError(
                f"{estimator.__name__} needs a `name` of its own, because {estimator.name!r} is "
                f"that of {table[estimator.name].__name__}"
            )
        table[estimator.name] = estimator
    return table


ESTIMATORS = _by_name(
    Forward,
    Means,
    Integral,
    Logarithm,
    Likelihood,
)
