import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxecho.numerics import sorting

both = jax.jit(lambda values: (sorting.order_of(values), sorting.ranks_of(values)))


@given(st.lists(st.sampled_from([-np.inf, -1.5, 0.0, 2.0, 1e12, np.inf]), min_size=6, max_size=6))
def test_it_is_numpys_stable_sort(values):
    order = np.argsort(values, kind="stable")
    np.testing.assert_array_equal(both(np.array(values)), [order, np.argsort(order)])
