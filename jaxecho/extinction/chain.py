"""The prevalence-based dog–sheep chain of Heinzmann's thesis (equation A.1)."""

from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.errors import InputError
from jaxecho.extinction.process import MOST_INDIVIDUALS, BranchingProcess, Population, checked_start
from jaxecho.messages import Message, number, sentences
from jaxecho.numerics.precision import in_float64, is_traced
from jaxecho.settings import Settings

KEYS = ("dogs", "sheep", "dog_recovery", "sheep_contact", "sheep_death")
_LARGE_BOUND = 0.1


class DogSheepChain(Population):
    """The numbers of infected dogs and sheep, in populations of fixed size.

    Args:
        dogs: How many there are.
        sheep: How many there are.
        dog_recovery: λ₁, the rate at which a dog loses its infection, per year.
        sheep_contact: θ. A sheep is infected at this rate per year, times the share of dogs
            infected.
        sheep_death: λ₂, the rate at which a sheep dies and is fed to one dog, per year.
        start: The numbers infected at time 0, under "dogs" and "sheep".

    Raises:
        InputError: If a size or a rate is impossible.
    """

    dogs: int = eqx.field(static=True)
    sheep: int = eqx.field(static=True)
    dog_recovery: Array
    sheep_contact: Array
    sheep_death: Array

    def __init__(
        self,
        *,
        dogs: int,
        sheep: int,
        dog_recovery: ArrayLike,
        sheep_contact: ArrayLike,
        sheep_death: ArrayLike,
        start: Mapping[str, int],
    ) -> None:
        values = dogs, sheep, dog_recovery, sheep_contact, sheep_death
        table = Settings(dict(zip(KEYS, values, strict=True)), "chain", KEYS)
        self.dogs, self.sheep = (table.whole(key, 1, MOST_INDIVIDUALS) for key in KEYS[:2])
        self.dog_recovery = table.number("dog_recovery")
        self.sheep_death = table.number("sheep_death")
        self.sheep_contact = table.number("sheep_contact", lowest=0)
        self.types = ("dogs", "sheep")
        self.parents = (0, 0, 1, 1)
        self.offspring = (0, 0), (1, 1), (1, 0), (0, 0)
        self.start = checked_start(start, self.types, (self.dogs, self.sheep))  # type: ignore[assignment]

    def _event_rates(self, state: Array) -> Array:
        dogs, sheep = state
        share = dogs / self.dogs
        deaths = self.sheep_death * sheep
        infections = self.sheep_contact * (self.sheep - sheep) * share
        recoveries = self.dog_recovery * dogs
        return jnp.stack([recoveries, infections, deaths * (1 - share), deaths * share])

    def branching(self) -> BranchingProcess:
        """The approximation (A.2), in which every contact finds an uninfected host."""
        events: list[tuple[str, ArrayLike, dict[str, int]]] = [
            ("dogs", self.dog_recovery, {}),
            ("dogs", self.threshold * self.dog_recovery, {"dogs": 1, "sheep": 1}),
            ("sheep", self.sheep_death, {"dogs": 1}),
        ]
        process = BranchingProcess(events, start={"dogs": 1})
        return eqx.tree_at(lambda p: p.start, process, self.start)

    @property
    def threshold(self) -> Array:
        """R₁ = θρ/λ₁, ρ being sheep per dog. Infection can be endemic only above 1."""
        return self.sheep_contact * self.sheep / self.dogs / self.dog_recovery

    @in_float64
    def equilibrium(self) -> Float[Array, " type"]:
        """The shares of dogs and of sheep infected in the chain's large-population limit."""
        threshold = jnp.maximum(self.threshold, 1.0)
        turnover = self.sheep_death * self.sheep / self.dogs
        dogs = (1 - 1 / threshold) * turnover / (turnover + self.dog_recovery)
        infection = self.sheep_contact * dogs
        return jnp.stack([dogs, infection / (infection + self.sheep_death)])

    @in_float64
    def birth_moments(self) -> tuple[Float[Array, " type"], Float[Array, " type"]]:
        """E B and E B² for the total births of each type in the approximation (Lemmas A.3, A.4).

        A dog that infects a sheep and carries on counts as a birth of each.
        """
        if not is_traced(self.threshold) and self.threshold >= 1:
            raise InputError(Message("extinction.infinite_births"))
        a = jnp.where(self.threshold < 1, self.threshold / (1 - self.threshold), jnp.inf)
        total = self.start.sum()
        mean = jnp.stack([2 * a * total + self.start[1], a * total])
        variance = a * (1 + a) * (1 + 2 * a) * total * np.array([4.0, 1.0])
        return mean, variance + mean**2

    @in_float64
    def parting_bound(self, *, count_initial: bool = False) -> Array:
        """The thesis's bound on the chance that the chain and its approximation ever differ.

        It counts two births falling on one host.

        Args:
            count_initial: Whether to count a birth on a host that was infected at the start, too.

        Returns:
            The bound. Above 1 it says nothing.
        """
        mean, square = self.birth_moments()
        sizes = np.array([self.dogs, self.sheep], float)
        bound = jnp.sum((square - mean) / (2 * jnp.maximum(sizes - self.start, 1e-300)))
        return bound + jnp.where(count_initial, jnp.sum(mean * self.start / sizes), 0.0)

    def _caveats(self) -> list[str]:
        threshold = Message("extinction.threshold", threshold=float(self.threshold))
        if self.threshold >= 1:
            dogs, sheep = np.asarray(self.equilibrium()).tolist()
            endemic = Message("extinction.endemic", dogs=dogs, sheep=sheep)
            return [sentences(threshold, endemic), Message("extinction.only_while_rare")]
        mean, square = map(np.asarray, self.birth_moments())
        sd = np.sqrt(np.maximum(square - mean**2, 0))
        dogs, sheep = mean
        births = Message("extinction.births", dogs=dogs, dog_sd=sd[0], sheep=sheep, sheep_sd=sd[1])
        thesis, bound = (float(self.parting_bound(count_initial=flag)) for flag in (False, True))
        parting = Message("extinction.parting_bound", thesis=number(thesis), bound=number(bound))
        warnings = [Message("extinction.large_bound")] if bound > _LARGE_BOUND else []
        return [sentences(threshold, births, parting), *warnings]
