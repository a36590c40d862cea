"""The checks that every other test runs under can fail."""

import numpy as np
import pytest

from jaxecho.numerics import sums
from tests.shape_checks import with_checks

SOURCE = """
from jaxtyping import Array, Float

def totals(table: Float[Array, "row column"], weights: Float[Array, " row"] | None = None,
           axis=1) -> Float[Array, " row"]:
    return table.sum(axis)
"""


def test_a_wrong_shape_is_caught():
    namespace, table = {}, np.ones((2, 3))
    exec(with_checks(SOURCE, "example.py", namespace), namespace)
    assert namespace["totals"](table, np.ones(2)).tolist() == [3, 3]
    with pytest.raises(AssertionError, match="weights is not 'row'"):
        namespace["totals"](table, np.ones(3))
    with pytest.raises(AssertionError, match="the result is not 'row'"):
        namespace["totals"](table, axis=0)


def test_the_package_is_imported_with_those_checks():
    assert "_check_shapes_" in vars(sums)
