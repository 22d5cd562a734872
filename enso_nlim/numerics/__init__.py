"""Arrays in, arrays out: moments, estimators, linear theory, the integrator and distances."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
