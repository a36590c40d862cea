import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxecho.numerics import compiling, one_kernel
from jaxecho.numerics.compiling import program
from jaxecho.numerics.one_kernel import joinable_scan

RANDOM = np.random.default_rng(0)


def run(function, *arrays):
    """The result, and whether it came from one kernel."""
    joined = program(function, as_one_kernel=True)
    result = joined(*arrays)
    (compiled,) = joined.executables.values()
    return result, 'inlineable="false"' in compiled.as_text().partition("\nENTRY")[2]


def test_a_loop_of_many_operations_becomes_one_kernel(x64):
    def halve(x):
        return jax.lax.while_loop(lambda x: x.sum() > 1, lambda x: x / 2, x)

    result, is_joined = run(halve, np.ones(5000))
    assert is_joined
    np.testing.assert_array_equal(result, 2.0**-13)


def test_an_argument_that_xla_finds_no_use_for_does_not_abort_the_process(x64):
    def function(x, idle, flag):
        return jax.lax.cond(flag, lambda: x + (0 * idle).astype(float), lambda: jnp.zeros(3)), x

    (chosen, same), is_joined = run(function, np.arange(3.0), np.ones(3, int), True)
    assert is_joined
    np.testing.assert_array_equal([chosen, same], 2 * [[0, 1, 2]])
    assert run(lambda x, idle: x + 0 * idle, np.arange(3), np.ones(3, int))[0].tolist() == [0, 1, 2]


@pytest.mark.parametrize("subscripts", ["ij,jk", "ij,kj", "ji,jk", "ji,kj"])
def test_small_matrix_products_are_right_whichever_is_transposed(subscripts, x64):
    left, right = RANDOM.normal(size=(2, 24, 24))
    result, is_joined = run(lambda *pair: jnp.einsum(subscripts, *pair), left, right)
    assert is_joined
    np.testing.assert_allclose(result, np.einsum(subscripts, left, right), atol=1e-12)


@pytest.mark.parametrize("name", ["matmul", "sort", "inv"])
def test_what_needs_a_library_is_compiled_as_usual(name, x64):
    def function(x):
        xp = x.__array_namespace__()
        return {"matmul": lambda x: x @ x, "sort": xp.sort, "inv": xp.linalg.inv}[name](x)

    x = RANDOM.normal(size=(40, 40))
    result, is_joined = run(function, x)
    assert not is_joined
    np.testing.assert_allclose(result, function(x), atol=1e-9)


def test_scatters_are_right_with_any_xla(x64):
    index = RANDOM.integers(0, 7, 300)
    result, is_joined = run(lambda index: jnp.zeros(7).at[index].add(1.0), index)
    assert is_joined or (0, 11) <= jax.__version_info__ < (0, 12, 2)
    np.testing.assert_array_equal(result, np.bincount(index))


def test_an_xla_without_the_options_still_compiles(monkeypatch, x64):
    monkeypatch.setattr(one_kernel, "OPTIONS", {"xla_cpu_no_such_option": True})
    monkeypatch.setattr(compiling, "_can_join_kernels", compiling._can_join_kernels.__wrapped__)
    result, is_joined = run(jnp.cumsum, np.ones(3))
    assert not is_joined
    np.testing.assert_array_equal(result, [1, 2, 3])


def test_a_program_that_xla_cannot_join_is_compiled_as_usual(monkeypatch, x64):
    monkeypatch.setattr(one_kernel, "_NEED_THE_RUNTIME", set())
    x = RANDOM.normal(size=50)
    result, is_joined = run(lambda x: jnp.sort(x), x)
    assert not is_joined or jax.__version_info__ >= (0, 12)  # which accepts the mark on a sort
    np.testing.assert_array_equal(result, np.sort(x))


def compounded(rate, idle):
    def step(total, _):
        return total * rate + 0 * idle, None

    return joinable_scan(step, jnp.ones(500), np.zeros(3))[0].sum()


def slopes_in_a_loop(rate, idle, turns):
    """The sort could not be in a kernel with the loops."""
    slopes = jax.grad(compounded)
    return jax.lax.fori_loop(0, turns, lambda _, x: slopes(jnp.sort(x), idle), rate)


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_scan_and_its_gradient_can_be_joined_apart_from_the_rest(
    is_stored, monkeypatch, tmp_path, x64
):
    monkeypatch.setattr(compiling, "_trace_folder", tmp_path if is_stored else None)
    monkeypatch.setattr(compiling, "description_of", lambda *_: "slopes")
    joined = program(slopes_in_a_loop, as_one_kernel="loops")
    rate = np.linspace(1, 0, 500)
    np.testing.assert_allclose(joined(rate, 1, 2), 27 * rate[::-1] ** 4)
    (compiled,) = joined.executables.values()
    calls = [line for line in compiled.as_text().splitlines() if " call(" in line]
    assert sum('inlineable="false"' in call for call in calls) == 2
    assert any(tmp_path.iterdir()) == is_stored


def test_a_joinable_scan_that_is_called_twice_is_still_right(x64):
    power = jax.jit(compounded)
    twice = program(lambda rate: power(rate, 1.0) + power(2 * rate, 1.0), as_one_kernel="loops")
    assert twice(np.ones(500)) == 500 * (1 + 8)


@pytest.mark.parametrize("size", [0, 2])
def test_constant_and_empty_arguments_leave_a_joined_scan_no_idle_parameter(size, x64):
    """XLA may abort on one."""

    def function(factors, zeros):
        def step(total, added):
            return total * factors + zeros.sum() + added, None

        return joinable_scan(step, np.arange(3.0), np.ones(1))[0]

    joined = program(function, as_one_kernel="loops")
    np.testing.assert_array_equal(joined(np.full(3, 2.0), np.zeros(size)), [1, 3, 5])
    (compiled,) = joined.executables.values()
    text = compiled.as_text()
    assert ('inlineable="false"' in text) == bool(size)
    for name in re.findall(r"(%\S+) = \S+ parameter", text.partition("\nENTRY")[0]):
        assert len(re.findall(re.escape(name) + r"[,) ]", text)) > 1
