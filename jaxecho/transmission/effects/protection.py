"""What a herd's vaccinations come to together, whatever their order.

The lambs that one vaccination misses are the first to be missed by another. At each age, a lamb
has the best protection of those that it received. So animals fall into a few sorts, by when they
were born, how easily they are reached and whether a vaccine protects them wholly, and each sort's
life falls into spans of even protection.
"""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxecho.numerics.sorting import in_order, order_of, ranks_of
from jaxecho.transmission.effects.kinds import Protect, overlap


class Protection(eqx.Module):
    """Sort 0 is never vaccinated, span 0 starts at birth, and level 0 is no protection."""

    span_starts: Float[Array, " span"]
    efficacies: Float[Array, " level"]
    level: Int[Array, "sort span"]
    births: Float[Array, " edge"]
    """Animals born between two neighbours here are offered the same vaccinations."""
    bands: Float[Array, " band"]
    """The shares of animals that the same vaccinations reach, and protect in the same way."""
    dose_ages: Float[Array, " vaccine"]
    doses: Float[Array, "vaccine period"]
    """Per animal. Two vaccinations at one age are counted once."""

    @classmethod
    def of(cls, vaccines: Sequence[Protect]) -> "Protection":
        if not vaccines:
            empty = jnp.zeros(0)
            level = jnp.zeros((1, 1), int)
            return cls(jnp.zeros(1), jnp.zeros(1), level, empty, empty, empty, jnp.zeros((0, 0)))

        def stacked(name: str) -> Array:
            return jnp.stack([getattr(vaccine, name) for vaccine in vaccines])

        age, efficacy, begins = map(stacked, ("age", "efficacy", "protected_from"))
        first_born, last_born = stacked("start") - age, stacked("stop") - age
        ends = begins + stacked("lasts")
        births = in_order(jnp.concatenate([first_born, last_born]))
        offered = (first_born[None] <= births[:-1, None]) & (births[1:, None] <= last_born[None])
        widest = order_of(-stacked("completed"))
        rows = np.arange(len(vaccines))[:, None]
        covered = ranks_of(-stacked("completed"))[None] <= rows
        received = (offered[:, None] & covered[None]).reshape(-1, 1, len(vaccines))

        spans = jnp.append(0.0, in_order(jnp.concatenate([begins, ends])))
        holds = received & ((begins[None] <= spans[:, None]) & (spans[:, None] < ends[None]))[None]
        best = jnp.where(holds, efficacy[None, None], -1.0).argmax(-1) + 1
        level, efficacies = jnp.where(holds.any(-1), best, 0), jnp.append(0.0, efficacy)
        bands = -jnp.diff(stacked("completed")[widest], append=0.0)
        if any(vaccine.complete is not None for vaccine in vaccines):
            shares, is_whole = _responders(vaccines)
            wholly = (holds[:, None] & is_whole[None, :, None]).any(-1)
            level = jnp.where(wholly, efficacies.size, level[:, None]).reshape(-1, spans.size)
            efficacies, bands = jnp.append(efficacies, 1.0), jnp.outer(bands, shares).ravel()

        doses = jnp.where(offered.T, stacked("doses_per_animal")[:, None], 0.0)
        is_same_age = jnp.abs(age[None] - age[:, None]) < 1e-9
        is_counted = jnp.where(is_same_age[..., None], doses[None], -1.0).argmax(axis=1) == rows
        return cls(
            spans,
            efficacies,
            jnp.pad(level, ((1, 0), (0, 0))),
            births,
            bands,
            age,
            jnp.where(is_counted, doses, 0.0),
        )

    @property
    def surviving(self) -> Float[Array, "sort span"]:
        """The share of new cysts that are not prevented."""
        return 1 - self.efficacies[self.level]

    def years_since_spans(self, ages: Float[Array, " age"]) -> Float[Array, "span age"]:
        """From the start of each span until each of these ages."""
        return jnp.maximum(ages[None] - self.span_starts[:, None], 0.0)

    def _periods(
        self, born: Float[ArrayLike, " cohort"], step: float
    ) -> Float[Array, "period cohort"]:
        earliest = jnp.expand_dims(born - step / 2, 0)
        return overlap(self.births[:-1, None], self.births[1:, None], earliest, step)

    def shares(self, born: Float[ArrayLike, " cohort"], step: float) -> Float[Array, "sort cohort"]:
        """The share of each sort among the animals born in the step centred on `born`."""
        if not self.bands.size:
            return jnp.ones((1, jnp.size(born)))
        shares = self._periods(born, step)[:, None] * self.bands[None, :, None]
        shares = shares.reshape(-1, shares.shape[-1])
        return jnp.concatenate([1 - shares.sum(axis=0, keepdims=True), shares])

    def doses_given(self, time: Array, step: float) -> Float[Array, " vaccine"]:
        """The doses per animal that reaches `dose_ages` in the step that begins at `time`."""
        return jnp.sum(self.doses * self._periods(time + step / 2 - self.dose_ages, step).T, axis=1)


def _responders(
    vaccines: Sequence[Protect],
) -> tuple[Float[Array, " response"], Bool[Array, "response vaccine"]]:
    """The shares of animals that the same vaccines protect wholly, and which vaccines those are.

    The animals that one vaccine protects wholly are the first that another does.
    """
    able = [n for n, vaccine in enumerate(vaccines) if vaccine.complete is not None]
    complete = jnp.array([vaccines[n].complete for n in able])
    ranks = jnp.full(len(vaccines), -1).at[np.array(able)].set(ranks_of(complete))
    shares = jnp.diff(in_order(complete), prepend=0.0, append=1.0)
    return shares, ranks[None] >= np.arange(shares.size)[:, None]


def within_spans(since: Float[Array, "span *cohort"]) -> Float[Array, "span *cohort"]:
    """The exposure within each span of life, from the exposure since each began."""
    if len(since) == 1:
        return since
    return jnp.concatenate([since[:-1] - since[1:], since[-1:]])
