"""The error of float32, against float64 at the same inputs. It rewrites docs/precision.md's tables.

Usage: python float32.py [probabilities] [surveys] [draws] [large_means]

With no argument it measures all four. `surveys` needs JAXECHO_DATA to name the folder of the real
surveys, which are not distributed here. The tests check float64 against mpmath.
"""

import os
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from manual_tables import ROOT, write_table
from scipy import special, stats

import jaxecho as je
from jaxecho.models.registry import MODELS

PAGE = ROOT / "docs/precision.md"
CASES, DRAWS = 8192, 500_000
SURVEYS = [
    ("coyotes.csv", {}, "MP/ztnb"),
    ("raccoons_as_published.csv", {"age": "age_month", "count": "ad_worms"}, "MP/ztnb"),
    ("schistosoma_children.csv", {}, "MP/ztnb"),
    ("opisthorchis_as_published.csv", {}, "MP/ztnb"),
    ("cod.csv", {"completed_years": True}, "MP/ztnb"),
    ("cod.csv", {"completed_years": True}, "P/log"),
    ("hepatitis_a.csv", {}, "waning"),
]
VALUES = {
    "rate": 0.8, "rate_shape": 0.9, "rate_scale": 0.4, "clump_intensity": 4.1, "clump_shape": 0.35,
    "clump_scale": 5.9, "clump_share": 0.8, "log_mean": 3.0, "log_sd": 1.5, "decay": 1.5,
    "duration": 1.3, "stages": 2.5, "aggregation": 0.6, "log_mean_slope": 0.1, "zero_logit": 0.4,
    "zero_logit_slope": -0.3, "loss": 0.4, "waning": 0.3, "plateau": 0.4, "onset": 0.2,
    "growth": 1.4, "burden_shape": 0.6, "burden_scale": 30.0,
}  # fmt: skip


def short(number):
    """Such as 3e-5 or 1e7, with no padding in the exponent."""
    return f"{number:.0e}".replace("e-0", "e-").replace("e+0", "e").replace("nan", "NaN")


def rounded(tree):
    return jax.tree.map(lambda x: np.float32(x).astype(float), tree)


def in_both(function, *arguments):
    """The results of one trace in float32 and one in float64, as NumPy's float64."""
    results = []
    for is_double in (False, True):
        with jax.enable_x64(is_double):
            result = jax.jit(function)(*rounded(arguments))
        assert all(x.dtype.itemsize == 4 * (1 + is_double) for x in jax.tree.leaves(result))
        results.append(jax.tree.map(lambda x: np.asarray(x, float), result))
    return results


def log_uniform(rng, low, high, size):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def random_hosts(template, rng, size):
    """Models, counts and ages. In half, parameters span 6 decades, and in the others up to 30."""
    reach = np.where(np.arange(size) % 2, 3.0, rng.uniform(3, 15, size))
    age = np.where(reach == 3, log_uniform(rng, 0.01, 100, size), log_uniform(rng, 1e-6, 1e4, size))
    values = {}
    for name, declared in template.declarations.items():
        value = 10 ** (reach * rng.uniform(-1, 1, size))
        if declared.domain is je.Domain.PROBABILITY:
            value = np.minimum(value / (1 + value), 1 - 1e-7)
        values[name] = value * (
            rng.choice([-1, 1], size) if declared.domain is je.Domain.REAL else 1
        )

    def models():
        return jax.tree.unflatten(jax.tree.structure(template), list(values.values()))

    if template.outcome != "count":
        return models(), rng.integers(0, 2, size), age
    moments = jax.jit(jax.vmap(lambda model, age: (model.mean(age), model.variance(age))))
    with jax.enable_x64(True):
        # Left to chance, few means would be in the range of the counts.
        rate = "rate" if "rate" in values else "rate_scale"
        values[rate] *= log_uniform(rng, 1e-4, 1e5, size) / np.asarray(moments(models(), age)[0])
        mean, variance = map(np.asarray, moments(models(), age))
    likely = mean + np.sqrt(variance) * rng.normal(size=size)
    count = np.where(rng.random(size) < 0.5, likely, log_uniform(rng, 0.3, 1e5, size))
    return models(), np.clip(count, 0, 1e5).round(), age


def unconstrained_slopes(models, slopes, age=1.0):
    """The derivatives in the numbers of `je.unconstrain`, and in a shift as a share of `age`."""
    rows = []
    for name, declared in models.declarations.items():
        value = rounded(models.parameters[name])
        scales = {je.Domain.REAL: age, je.Domain.PROBABILITY: value * (1 - value)}
        rows.append(slopes.parameters[name] * scales.get(declared.domain, value))
    return np.array(rows)


def host_errors(template, size=CASES, seed=0):
    """The cases, and the errors of log_prob, its gradient and the summaries. NaN is a refusal."""

    def measure(model, count, age):
        summaries = jnp.stack([model.prevalence(age), model.mean(age), model.variance(age)])
        return *jax.value_and_grad(lambda m: m.log_prob(count, age))(model), summaries

    models, count, age = cases = random_hosts(template, np.random.default_rng(seed), size)
    single, double = map(list, in_both(jax.vmap(measure), models, 1.0 * count, age))
    if template.outcome != "count":  # the mean has more digits of a small prevalence
        double[2] = double[2][:, [1, 1, 2]]
    with np.errstate(invalid="ignore", divide="ignore"):
        slopes, exact = (unconstrained_slopes(models, x[1], age) for x in (single, double))
        value_error = np.abs(single[0] - double[0]) / np.maximum(np.abs(double[0]), 1)
        slope_error = np.abs(slopes - exact).max(0) / np.maximum(np.abs(exact).max(0), 1)
        summary_error = (np.abs(single[2] - double[2]) / np.maximum(double[2], 1e-12)).max(1)
    # Only float32 may refuse: a finite answer where float64 has none must not pass for a refusal.
    assert not (np.isfinite(single[0]) & np.isnan(value_error)).any()
    assert not (np.isfinite(slopes).all(0) & np.isfinite(single[0]) & np.isnan(slope_error)).any()
    return cases, value_error, slope_error, summary_error


def probabilities():
    yield "model", "counts", "NaN", "`log_prob`", "its gradient", "prevalence and moments"
    for name, template in MODELS.items():
        if template.scores_in_float32:
            (_, count, _), *errors = host_errors(template)
            ranges = {"to 1,000": count <= 1000, "above 1,000": count > 1000}
            for label, is_chosen in ranges.items() if count.max() > 1 else [("0, 1", count >= 0)]:
                is_refused = np.isnan(errors[0] + errors[1])[is_chosen]
                worst = (short(np.nanmax(error[is_chosen])) for error in errors)
                yield name, label, f"{is_refused.mean():.0%}", *worst


def surveys():
    yield "survey", "hosts", "largest count", "model", "log-likelihood", "its error", "gradient's"
    for file, options, name in SURVEYS:
        survey = je.read_survey(Path(os.environ["JAXECHO_DATA"]) / file, **options)
        fit = je.fit(survey, name)
        rng = np.random.default_rng(0)
        shifts = np.append(0, np.full(7, 0.1))
        models = jax.tree.map(lambda x: x * np.exp(rng.normal(0, shifts)), fit.model)  # noqa: B023
        function = jax.vmap(jax.value_and_grad(je.log_likelihood(survey, name)))
        single, double = in_both(function, models)
        slopes, exact = (unconstrained_slopes(models, x[1]) for x in (single, double))
        errors = (short(np.abs(gap).max()) for gap in (single[0] - double[0], slopes - exact))
        label = file.removesuffix(".csv").removesuffix("_as_published").replace("_", " ")
        sizes = f"{survey.hosts:,}", f"{survey.count.max():,.0f}"
        row = label, *sizes, name, f"{fit.log_likelihood:,.1f}".replace("-", "−"), *errors
        print(*row, file=sys.stderr)  # as progress, since each takes a while
        yield row


@jax.jit
def sample(model, key, age):
    return model.sample(key, age)


def compare_draws(model, age, size=DRAWS):
    """The largest gap between the two precisions' distribution functions, and χ²'s p-value."""
    ages = np.full(size, age)
    single = np.sort(sample(model, jax.random.key(1), ages))
    double = np.sort(model.sample(jax.random.key(2), ages))
    assert single.dtype == np.int32
    assert single[0] >= 0
    tail = np.geomspace(100 / size, 0.02, 8)
    levels = np.concatenate([tail, np.linspace(0.04, 0.96, 24), 1 - tail])
    edges = np.unique(np.quantile(np.append(single, double), levels, method="lower"))
    below = np.array([np.searchsorted(x, edges, "right") for x in (single, double)])
    table = np.diff(below, prepend=0, append=size)
    p_value = stats.chi2_contingency(table[:, table.any(axis=0)]).pvalue
    return np.abs(below[0] - below[1]).max() / size, p_value


def example(name):
    return je.model(name, **{key: VALUES.get(key, 0.3) for key in MODELS[name].parameters})


def draws():
    yield "family", "models", "largest gap", "least p-value"
    by_family = {}
    for name, template in MODELS.items():
        family = "prevalence" if name == "constant" else template.family
        by_family.setdefault(family, []).append(compare_draws(example(name), 3.0))
    for family, results in by_family.items():
        gaps, p_values = np.array(results).T
        yield family, len(results), f"{gaps.max():.4f}", f"{p_values.min():.1g}"


def large_means():
    yield "mean", "variance ÷ mean", "p-value", "variance ÷ mean of `jax.random.poisson`"
    key = jax.random.key(0)
    for mean in (0.01, 9, 1000, 60_000, 10**5, 10**7, 10**9):
        counts = np.asarray(sample(je.model("P/1", rate=mean), key, np.ones(DRAWS)), float)
        edges = np.unique(stats.poisson.ppf(special.ndtr(np.linspace(-3.5, 3.5, 29)), mean))
        if (spacing := float(np.spacing(np.float32(mean)))) > 1:
            edges = (np.round(edges / spacing) + 0.5) * spacing - 0.5  # between float32's numbers
        expected = DRAWS * np.diff(stats.poisson.cdf(edges, mean), prepend=0, append=1)
        observed = np.bincount(np.searchsorted(edges, counts), minlength=expected.size)
        peer = np.asarray(jax.random.poisson(key, mean, (DRAWS,)), float)
        p_value = stats.chisquare(observed, expected).pvalue
        yield (
            f"{mean:,}",
            f"{counts.var() / mean:.3f}",
            f"{p_value:.2f}",
            f"{peer.var() / mean:.3f}",
        )


def main():
    tables = {table.__name__: table for table in (probabilities, surveys, draws, large_means)}
    for name in sys.argv[1:] or tables:
        header, *rows = tables[name]()
        write_table(PAGE, name, header, rows)


if __name__ == "__main__":
    main()
