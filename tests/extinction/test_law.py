import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxecho as je
from tests.support import differences

TIMES = np.array([0, 1e-3, 0.3, 1, 5, 20, 60])


def two_types(rates, start=(10, 2)):
    """Each type changes into the other, splits and dies."""
    kinds = [
        ("a", {"b": 1}),
        ("a", {"a": 2}),
        ("a", {}),
        ("b", {"a": 1}),
        ("b", {"b": 2}),
        ("b", {}),
    ]
    events = [(parent, rate, born) for (parent, born), rate in zip(kinds, rates, strict=True)]
    return je.BranchingProcess(events, start=dict(zip("ab", start, strict=True)))


TOXOPLASMA = np.array([1, 0.5, 1, 0.8, 0, 1.2])


def birth_death(birth, death, start=3):
    return je.BranchingProcess([("a", birth, {"a": 2}), ("a", death, {})], start={"a": start})


def test_the_toxoplasma_example():
    law = je.extinction_law(two_types(TOXOPLASMA))
    computed = [law.decay_rate, law.spectral_gap, *np.asarray(law.constants)]
    assert [round(float(x), 6) for x in computed] == [0.821291, 1.857418, 0.846835, 0.574754]
    matrix = np.array([[-1.5, 1], [0.8, -2]])
    rate = float(law.decay_rate)
    left, right = np.asarray(law.left_eigenvector), np.asarray(law.right_eigenvector)
    np.testing.assert_allclose([left @ matrix, matrix @ right], [-rate * left, -rate * right])


def proportions(start):
    law = je.extinction_law(two_types(TOXOPLASMA, start))
    lower, median, upper = np.asarray(law.cdf(law.gumbel.quantile([0.25, 0.5, 0.75])))
    return 1 - median, upper - lower


def test_the_thesis_table():
    assert np.round([proportions((10, 2)), proportions((100, 20))], 4).tolist() == [
        [0.5162, 0.5282],
        [0.5016, 0.5028],
    ]
    table = {
        5: ([0.516, 0.503, 0.501, 0.501, 0.498, 0.500], [0.529, 0.506, 0.504, 0.501, 0.500, 0.500]),
        2: ([0.514, 0.503, 0.502, 0.499, 0.500, 0.500], [0.525, 0.504, 0.503, 0.501, 0.499, 0.500]),
    }
    for ratio, published in table.items():
        shares = [proportions((n, n // ratio)) for n in (10, 50, 100, 500, 1000, 5000)]
        np.testing.assert_allclose(np.transpose(shares), published, atol=0.003)


@pytest.mark.parametrize("birth", [0.7, 1.0, 2.0])
def test_birth_and_death_match_their_closed_form(birth):
    def single(t):
        grown = np.expm1((birth - 1) * t) / (birth - 1) if birth != 1 else t
        return grown / (1 + birth * grown)

    law = je.extinction_law(birth_death(birth, 1.0))
    np.testing.assert_allclose(law.cdf(TIMES), single(TIMES) ** 3, atol=1e-9, rtol=0)
    slope = 3 * single(TIMES) ** 2 * (1 - single(TIMES)) * (1 - birth * single(TIMES))
    np.testing.assert_allclose(law.density(TIMES), slope, atol=1e-9, rtol=0)
    assert single(np.asarray(law.quantile([0.001, 0.1]))) ** 3 == pytest.approx(
        [0.001, 0.1], abs=1e-9
    )
    assert float(law.probability) == pytest.approx(min(1, birth**-3), abs=1e-9)
    if birth < 1:
        assert float(law.mean) == pytest.approx(
            integrate.quad(lambda t: 1 - single(t) ** 3, 0, 200, epsabs=1e-12)[0], abs=1e-9
        )
    else:
        assert np.isinf(float(law.mean))
        assert "Gumbel law does not apply" in law.statement
        with pytest.raises(je.InputError, match="critical"):
            _ = law.gumbel


@pytest.mark.parametrize(
    "rates",
    [
        (1e3, 400, 900, 1e-3, 1e-4, 1e-3),
        (1e6, 1e6, 1e6, 1, 1, 1.5),
        (1e3, 2e3, 1, 1e-3, 1e-3, 1e-3),
        (1, 0.5, 0, 0, 0.2, 1e6),
    ],
)
def test_rates_that_span_six_orders(rates):
    def slopes(_, q):
        return [
            rates[i] * (q[1 - n] - q[n]) + rates[i + 1] * q[n] * (1 - q[n]) - rates[i + 2] * q[n]
            for n, i in enumerate((0, 3))
        ]

    times = np.array([1e-3, 1, 20, 3000])
    a, b = integrate.solve_ivp(slopes, (0, 3000), [1, 1], "LSODA", times, rtol=1e-12, atol=1e-15).y
    law = je.extinction_law(two_types(rates))
    np.testing.assert_allclose(law.cdf(times), (1 - a) ** 10 * (1 - b) ** 2, atol=1e-8)
    assert "nan" not in str(law)


def test_a_reducible_process_has_an_exact_law_only():
    law = je.extinction_law(two_types((1, 0, 0, 0, 0, 1), (1, 0)))
    np.testing.assert_allclose(law.cdf(TIMES), stats.gamma(2).cdf(TIMES), atol=1e-9)
    assert float(law.mean) == pytest.approx(2, abs=1e-8)
    assert "reducible" in law.statement
    assert "Gumbel law does not apply" in law.statement
    # A growing type that cannot arise does not matter.
    assert float(je.extinction_law(two_types((0, 0, 1, 1, 5, 0), (1, 0))).mean) == pytest.approx(
        1, abs=1e-8
    )


@pytest.mark.slow
def test_gradients_in_the_rates(x64):
    def outputs(rates):
        law = je.extinction_law(two_types(list(rates)))
        return law.cdf(3.0) + law.density(2.0) + law.mean + law.quantile(0.9) + law.gumbel.mean

    rates = TOXOPLASMA + 0.1
    np.testing.assert_allclose(
        jax.grad(outputs)(rates), differences(outputs, rates, 1e-4), rtol=2e-5
    )


def test_simulated_times_follow_the_exact_law():
    process = two_types(TOXOPLASMA)
    times = je.simulate_extinction(process, replicates=20_000).times
    grid = np.quantile(times, np.linspace(0, 1, 120))
    cdf = np.asarray(je.extinction_law(process).cdf(grid[1:-1]))
    assert (
        stats.chisquare(np.histogram(times, grid)[0], times.size * np.diff([0, *cdf, 1])).pvalue
        > 1e-3
    )
    np.testing.assert_array_equal(je.simulate_extinction(process, replicates=9).times, times[:9])


def test_a_growing_process_stops_at_its_cap():
    result = je.simulate_extinction(birth_death(2.0, 1.0, 1), replicates=1000, most_individuals=200)
    assert result.stopped == pytest.approx(500, abs=50)
    assert "cap of 200 individuals" in " ".join(str(result).split())


def chain(**changes):
    values = {
        "dogs": 500,
        "sheep": 5000,
        "dog_recovery": 1.2,
        "sheep_contact": 0.05,
        "sheep_death": 0.5,
    }
    return je.DogSheepChain(**values | {"start": {"dogs": 3, "sheep": 5}} | changes)


def test_birth_moments_match_simulation():
    births = je.simulate_extinction(chain().branching(), replicates=60_000).births
    for power, moments in enumerate(chain().birth_moments(), 1):
        assert (
            np.abs(np.mean(births**power, 0) - np.asarray(moments)) < 3.5 * stats.sem(births**power)
        ).all()


def test_a_small_chain_matches_its_generator():
    small = chain(dogs=3, sheep=4, sheep_contact=2.0, start={"dogs": 1, "sheep": 2})
    rates = np.zeros((4, 5, 5, 6))
    for d, s in np.ndindex(4, 5):
        rates[d, s, d - 1, s] += 1.2 * d
        rates[d, s, d, s + 1] += 2.0 * (4 - s) * d / 3
        rates[d, s, d, s - 1] += 0.5 * s * d / 3
        rates[d, s, d + 1, s - 1] += 0.5 * s * (1 - d / 3)
    moves = rates[:, :, :4, :5].reshape(20, 20)
    mean = np.linalg.solve((np.diag(moves.sum(1)) - moves)[1:, 1:], np.ones(19))[6]
    times = je.simulate_extinction(small, replicates=20_000).times
    assert abs(times.mean() - mean) < 3.5 * stats.sem(times)


def test_the_chains_equilibrium_and_warning():
    endemic = chain(sheep_contact=0.3)
    assert endemic.threshold == pytest.approx(2.5)
    # Theorem A.1.
    expected = [0.5 * (3 - 1.2) / (0.3 * (5 + 1.2)), (3 - 1.2) / (10 * 0.8)]
    assert np.asarray(endemic.equilibrium()) == pytest.approx(expected)
    assert "Warning" in chain(start={"sheep": 100})._caveats()[-1]
    huge = chain(dogs=10**6, sheep=10**7)
    assert float(huge.parting_bound()) < 1e-3
    assert "Warning" not in huge._caveats()[-1]


@pytest.mark.parametrize(
    ("events", "start", "words"),
    [
        ([("a", -1, {})], {"a": 1}, r"event\[1\].rate"),
        ([("a", 1, {"b": 1})], {"a": 1}, "no event"),
        ([("a", 1, {"a": 1.5})], {"a": 1}, "offspring.a"),
        ([("adult", 1, {})], {"adlt": 1}, "Did you mean 'adult'"),
        ([("a", 1, {})], {"a": 0}, "no individuals"),
    ],
)
def test_bad_processes_are_explained(events, start, words):
    with pytest.raises(je.InputError, match=words):
        je.BranchingProcess(events, start=start)
