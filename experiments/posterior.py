"""A full posterior for `reversible` on the synthetic dogs, by handing `log_prob` to BlackJAX."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from plotting import BLUE, ORANGE, save

import jaxecho as je

jax.config.update("jax_enable_x64", True)
LOG_LOSS, SPREAD, DRAWS = 0.3, 0.3, 4000
survey = je.read_survey("example:dogs")
mode = je.fit(survey, "reversible", priors={"loss": f"lognormal({LOG_LOSS}, {SPREAD})"})


def log_density(logs: jax.Array) -> jax.Array:
    """Of the logarithms. The rate has a flat prior, hence the term for its Jacobian."""
    model = je.model("reversible", rate=jnp.exp(logs[0]), loss=jnp.exp(logs[1]))
    prior = logs[0] + jax.scipy.stats.norm.logpdf(logs[1], LOG_LOSS, SPREAD)
    return model.log_prob(survey.count, survey.age).sum() + prior


start = jnp.log(jnp.array(list(mode.parameters.values())))
(state, tuning), _ = blackjax.window_adaptation(blackjax.nuts, log_density).run(
    jax.random.key(0), start, 500
)
sampler = blackjax.nuts(log_density, **tuning)


def advance(state, key):
    state, info = sampler.step(key, state)
    return state, (state.position, info.is_divergent)


logs, divergent = jax.lax.scan(advance, state, jax.random.split(jax.random.key(1), DRAWS))[1]
print(mode, f"{DRAWS:,} draws, {int(divergent.sum())} divergent", sep="\n\n")
for name, draws in zip(mode.parameters, np.exp(logs).T, strict=True):
    print(
        "{}: median {:.3f}, 95% from {:.3f} to {:.3f}".format(
            name, *np.quantile(draws, [0.5, 0.025, 0.975])
        )
    )

figure = Figure(figsize=(5.5, 4), layout="constrained")
ax = figure.subplots()
ax.plot(*np.exp(logs).T, ".", markersize=2, color=BLUE, label="posterior draws")
ax.plot(*mode.parameters.values(), "*", markersize=14, color=ORANGE, label="mode, from je.fit")
ax.set(xlabel="rate", ylabel="loss", title="reversible, on synthetic data")
ax.legend(frameon=False)
save(figure, "posterior")
