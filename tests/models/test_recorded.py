"""Released calls keep their numbers."""

import json

import numpy as np
import pytest
import recorded


@pytest.mark.parametrize("case", recorded.CASES)
def test_results_are_those_that_were_released(case):
    found = recorded.results(case)
    for name, values in json.loads(recorded.PATH.read_text())[case].items():
        np.testing.assert_allclose(found[name], values, rtol=1e-4, atol=1e-7, err_msg=name)
