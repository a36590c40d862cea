import sys

import jax.numpy as jnp
import numpy as np
import pytest

from jaxecho.numerics import compiling
from jaxecho.numerics.compiling import forget_programs, program


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
@pytest.mark.slow
def test_a_long_lived_process_stays_within_its_limit_on_mappings(monkeypatch):
    total = program(lambda x: jnp.cumsum(2 * x)[-1])
    forget_programs()
    total(np.ones(40))
    before = compiling.mappings()
    monkeypatch.setattr(compiling, "most_mappings", lambda: before)
    used = []
    for size in range(41, 89):
        assert total(np.ones(size)) == 2 * size
        used.append(compiling.mappings() - before)
    assert max(used[24:]) < 1.5 * used[14]


def test_an_option_that_xla_lacks_does_not_cost_the_others(monkeypatch):
    known = {"xla_backend_optimization_level": 1}
    monkeypatch.setattr(compiling, "_CPU_OPTIONS", {"xla_no_such_option": True} | known)
    assert compiling._options.__wrapped__() == known
