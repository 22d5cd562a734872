"""The method "likelihood": what it can fit. `fit/maximum_likelihood.py` does the fitting."""

from .base import Estimator, Request
from .means import Means


class Likelihood(Means):
    """The exact Gaussian likelihood of a stationary LIM.

    It has no moment equations of its own. The tests and the cross-validation, which need many
    quick fits, use those of the means method.
    """

    name = "likelihood"
    maximizes_likelihood = True

    @classmethod
    def check(cls, options: Request) -> None:
        """Refuse every option that makes the model other than a plain, stationary LIM."""
        super().check(options)
        if options.nonlinear:
            raise ValueError(
                "method='likelihood' is for the kinds 'white-lim' and 'colored-lim': name one or "
                "both, or use method='means' for an nLIM or 'auto'"
            )
        if options.extensions:
            raise ValueError(
                f"method='likelihood' cannot take {' or '.join(options.extensions)}: use "
                "method='means'"
            )

    @classmethod
    def general_method(cls) -> type[Estimator]:
        return Means
