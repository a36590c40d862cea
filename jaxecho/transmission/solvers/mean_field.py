"""The life cycle in very large populations, in one place of any that are linked.

Time is an array axis. Rounds, seasons, vaccines, culls and costs do not depend on infection, so
they become weights for a whole block of time at once, and prevalences are read off in the same way.
In between is the feedback from exposure to carcasses to shedding dogs. It is updated once in a
stride of several steps, while rounds keep their own moments. A few months' shedding hardly bears on
those months' carcasses, so the strides of a short window are settled together, by two sweeps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import broadcast_to_rank
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxecho.numerics.batching import entry
from jaxecho.numerics.one_kernel import joinable_scan
from jaxecho.transmission.effects.combined import years_under_way
from jaxecho.transmission.effects.kinds import CHARGES
from jaxecho.transmission.hosts.dogs.mean import DogWeights, MeanDogs
from jaxecho.transmission.hosts.dogs.rounds import RoundTiming
from jaxecho.transmission.hosts.histories import Interpolator
from jaxecho.transmission.hosts.livestock.mean import HerdState, Husbandry, MeanHerd, steady_meals
from jaxecho.transmission.scenario.fields import dogs_by_place, has_season
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import timeless
from jaxecho.transmission.solvers.cycle import life_cycle

_BLOCK_ELEMENTS = 2**20
_SWEEPS, _MOST_IN_A_WINDOW = 2, 8


class MeanFieldState(NamedTuple):
    rates: Float[Array, " past"]
    """Of infection in each past stride, for a dog of average access to offal."""
    herds: HerdState
    pasture: Array
    """Its contamination; or with no eggs, the mean of that over the last stride."""

    @classmethod
    def of_leaves(cls, leaves: list[Array]) -> "MeanFieldState":
        """A stored program can return only plain lists."""
        return cls(leaves[0], HerdState(*leaves[1:3]), leaves[3])


class FromOutside(NamedTuple):
    """What other places add in one stride."""

    meals: Array
    shedding: Array


class StrideSeries(NamedTuple):
    """By stride. Whatever a program does not use is never computed."""

    end: Array
    """The time at which it ends."""
    state: MeanFieldState
    """At its end, as are the dogs infected."""
    dogs: Float[Array, "time group"]
    dying: Float[Array, "time herd age"]
    sorts: Float[Array, "time herd sort age"]
    """The dying of each sort."""
    infected: Float[Array, "time herd"]
    """Of the dying."""
    exposure: Float[Array, "time herd"]
    contamination: Array
    """Its mean."""
    used: Float[Array, "time charge"]
    from_outside: FromOutside


class _Carry(NamedTuple):
    rates: Float[Array, " past"]
    ahead: Array
    """What the last stride adds to the next one's mean share shedding, and the share at its end."""
    exposure: Float[Array, "herd past"]
    pasture: Array


class _Feedback(NamedTuple):
    rates: Float[Array, "time past"]
    exposure: Float[Array, "time herd past"]
    pasture: Array
    since: Float[Array, "time herd reading"]
    """The exposure of the dying, as `MeanHerd.to_slaughter_in` reads it."""
    contamination: Array
    from_outside: FromOutside


def _latest(new: Float[Array, "... time"], history: Array) -> Float[Array, "time ... past"]:
    """The history, latest first, after each of these new values in turn."""
    whole = jnp.concatenate([new[..., ::-1], history], axis=-1)
    size = history.shape[-1]
    return jnp.stack([whole[..., n : n + size] for n in reversed(range(new.shape[-1]))])


def _joined(blocks: Array) -> Array:
    return blocks.reshape(-1, *blocks.shape[2:])


def _by_time_and_herd(method: Callable[..., Array]) -> Callable[..., Array]:
    return jax.vmap(jax.vmap(method), (None, 0, 0))


def usual_stride(scenario: Scenario) -> int:
    """The most steps that divide an output interval, and are short beside the hosts' lives."""
    if has_season(scenario):
        # Grazing and contamination would change together within a longer stride.
        return 1
    steps = scenario.run.steps_per_output
    longest = scenario._memory.stride / scenario.run.step
    return max(n for n in range(1, steps + 1) if steps % n == 0 and n <= max(longest, 1))


class MeanField:
    """The large-population model of one place. Its time 0 is the end of the burn-in.

    If `fine`, each stride is settled by itself, and the very longest infections are followed.
    """

    def __init__(
        self,
        scenario: Scenario,
        stride: int = 1,
        timing: RoundTiming = RoundTiming.EXACT,
        fine: bool = False,
    ) -> None:
        cycle = life_cycle(scenario)
        step, memory = scenario.run.step, scenario._memory
        self.scenario = scenario
        self.pasture, self.here, self.effects = cycle.pasture, cycle.here, cycle.effects
        self.timing = timing
        self.step, self.stride, self.stride_length = step, stride, step * stride
        dog_memory = memory.dogs if fine else memory.most_infections
        widest = int(2 * memory.stride / self.stride_length)
        self.window = min(widest, _MOST_IN_A_WINDOW) if widest > _SWEEPS and not fine else 1
        self.dogs = MeanDogs(cycle.dogs, step, stride, dog_memory, timing)
        # A cull takes effect after one step, however long the stride.
        constants = self.stride_length, memory.sheep, 1 - 1 / stride
        self.herds = jax.vmap(lambda herd: MeanHerd.of(herd, *constants))(cycle.herds)

    @property
    def has_room(self) -> Array:
        """Traced parameters can outgrow the histories, whose lengths are fixed."""
        oldest = self.herds.herd.animals.slaughter_ages.max()
        memory = self.scenario._memory
        return (oldest <= memory.sheep) & (self.dogs.outlasts(memory.dogs) <= 1e-5)

    def start(self, shedding: Array, rate: Array | None = None) -> MeanFieldState:
        """The state after this share of the place's dogs has shed for ever, with no control.

        A caller that already has the dogs' `rate` of infection in that state can give it.
        """
        here = self.here
        pasture = here.mean(here.roaming, shedding)
        if rate is None:
            uncontrolled = life_cycle(timeless(self.scenario)).herds
            meals = jax.vmap(lambda herd: steady_meals(herd, pasture))(uncontrolled).sum()
            rate = here.sent(here.trade, meals) / self.dogs.population.count
        herds = jax.vmap(lambda herd: herd.start(pasture))(self.herds)
        return MeanFieldState(jnp.full(self.dogs.past, rate), herds, pasture)

    def herd_prevalences(self, herds: HerdState, times: Array) -> Float[Array, "time herd"]:
        by_herd = jax.vmap(MeanHerd.prevalence, (0, 0, None))
        return jax.vmap(by_herd, (None, 0, 0))(self.herds, herds, times)

    def run(
        self,
        state: MeanFieldState,
        first: ArrayLike,
        strides: int,
        observe: Callable[[StrideSeries], PyTree],
        together: int = 1,
        resumed: bool = False,
    ) -> tuple[MeanFieldState, PyTree]:
        """The state after these strides, and what `observe` keeps of them.

        It is given whole blocks, and returns an entry for every `together` strides. Unless the
        run is `resumed`, no round has come before it.
        """
        size = dogs_by_place(self.scenario).size * self.dogs.shares.size * self.dogs.edges.size
        blocks = math.ceil(strides / max(_BLOCK_ELEMENTS // size, self.dogs.past))
        unit = math.lcm(together, self.window)
        length = unit * math.ceil(strides / (blocks * unit))
        blocks = math.ceil(strides / length)

        def block(state: MeanFieldState, number: ArrayLike) -> tuple[MeanFieldState, PyTree]:
            begins = jnp.asarray(first + number * length * self.stride_length, float)
            course = self._block(state, begins, length, blocks == 1 and not resumed)
            last = entry(course.state, (strides - 1) % length)
            return entry(course.state, -1), (last, observe(course))

        if blocks == 1:
            last, observed = block(state, 0.0)[1]
        else:
            # A gradient computes each block again, as it could not hold them all.
            numbers = np.arange(float(blocks))
            _, (lasts, by_block) = jax.lax.scan(jax.checkpoint(block), state, numbers)
            last, observed = entry(lasts, -1), jax.tree.map(_joined, by_block)
        return last, entry(observed, slice(strides // together))

    def _block(
        self, state: MeanFieldState, first: Array, strides: int, is_first: bool
    ) -> StrideSeries:
        dogs, herds = self.dogs, self.herds
        times = first + self.stride_length * np.arange(strides)
        weights = dogs.weights(first, strides, is_first)
        husbandry = jax.vmap(MeanHerd.husbandry, (0, 0, None), 1)(herds, state.herds.cohorts, times)
        flows = self._feedback(state, weights, husbandry)
        herd_states = HerdState(flows.exposure, husbandry.cohorts)
        return StrideSeries(
            times + self.stride_length,
            MeanFieldState(flows.rates, herd_states, flows.pasture),
            jnp.einsum("gpt,tgp->tg", weights.infected, dogs.infected(flows.rates)),
            husbandry.dying,
            husbandry.sorts,
            _by_time_and_herd(MeanHerd.infected)(herds, husbandry.sorts, flows.since),
            husbandry.grazing * flows.contamination[:, None],
            flows.contamination,
            self._used(times, husbandry.used),
            flows.from_outside,
        )

    def _feedback(
        self, state: MeanFieldState, weights: DogWeights, husbandry: Husbandry
    ) -> _Feedback:
        """The one part that runs in order of time, a window of strides at once."""
        here, dogs, herds, width = self.here, self.dogs, self.herds, self.window
        readers = jax.vmap(lambda herd: herd.to_slaughter_in(width))(herds)
        pasture_after, pasture_during = self.pasture.responses(width, self.stride_length)
        to_middles = np.tri(width) - np.eye(width) / 2
        # The start of a longer stride may fall anywhere on the saw-tooth of the rounds.
        is_stepwise = self.stride == width == 1
        # A stride's infections also count in the next one's mean, and at its start.
        ahead = jnp.stack([weights.carried, weights.at_start][: 1 + is_stepwise])
        ahead *= dogs.population.shares[None, :, None, None]
        during = weights.during * dogs.population.shares[:, None, None]
        to_shedding = jnp.concatenate([during[None], jnp.roll(ahead, -1, axis=-1)])

        def sweep(
            carry: _Carry, inputs: tuple[Array, ...], guess: Array
        ) -> tuple[_Carry, _Feedback]:
            to_shedding, grazing, carcasses, imported = inputs
            # Exposures are counted back from the window's start, so those within it are negative.
            middles = (grazing.T * broadcast_to_rank(guess, 2)) @ to_middles.T
            history = jnp.concatenate([-middles[:, ::-1], carry.exposure], axis=1)
            since = jax.vmap(Interpolator.__call__)(readers, history) + middles[..., None]
            since = jnp.maximum(since.swapaxes(0, 1), 0.0)
            infective = _by_time_and_herd(MeanHerd.infective)(herds, carcasses, since)
            reared = infective.sum(axis=1) + imported
            meals = here.sent(here.trade, reared)
            rates = _latest(meals / (self.stride_length * dogs.population.count), carry.rates)
            shares = jnp.sum(to_shedding * dogs.shedding(rates)[:, None], axis=(2, 3))
            local = jnp.maximum(shares[:, 0] + jnp.append(carry.ahead[0], shares[:-1, 1]), 0.0)
            grazed = here.mean(here.roaming, local)
            sources = jnp.append(carry.pasture, grazed)
            pasture, contamination = pasture_after @ sources, pasture_during @ sources
            gained = grazing.T * contamination[None]
            middles = -gained @ to_middles.T
            exposure = _latest(middles, carry.exposure)
            at_the_end = jnp.concatenate([middles[:, ::-1], carry.exposure], 1)[:, :-width]
            total = (gained @ np.tri(width).T).T[..., None]
            meals_brought = meals - here.staying(here.trade) * reared
            outside = FromOutside(meals_brought, grazed - here.staying(here.roaming) * local)
            after = _Carry(rates[-1], shares[-1, 1:], at_the_end + total[-1], pasture[-1])
            return after, _Feedback(rates, exposure + total, pasture, since, contamination, outside)

        def settle(carry: _Carry, inputs: tuple[Array, ...]) -> tuple[_Carry, _Feedback]:
            now = carry.pasture
            if is_stepwise:
                now = self.pasture.contamination(now, here.mean(here.roaming, carry.ahead[1]))
            after, flows = sweep(carry, inputs, now)
            for _ in range(min(_SWEEPS, width) - 1):
                after, flows = sweep(carry, inputs, flows.contamination)
            return after, flows

        carried = jnp.sum(ahead[..., 0] * dogs.shedding(state.rates)[None], axis=(1, 2))
        start = _Carry(state.rates, carried, state.herds.exposure, state.pasture)
        imported = husbandry.imported.sum(axis=1)
        inputs = jnp.moveaxis(to_shedding, -1, 0), husbandry.grazing, husbandry.carcasses, imported
        by_window = tuple(series.reshape(-1, width, *series.shape[1:]) for series in inputs)
        return jax.tree.map(_joined, joinable_scan(settle, start, by_window)[1])

    def _used(self, times: Array, on_herds: dict[str, Array]) -> Float[Array, "time charge"]:
        steps = times[:, None] + self.step * np.arange(self.stride)[None]
        tapered = self.timing is not RoundTiming.EXACT
        years = jnp.vectorize(lambda time: years_under_way(self.effects, time, self.step, tapered))
        used = self.dogs.dosing.charges(self.dogs.population.count * self.dogs.shares, steps)
        used.update([*on_herds.items(), ("years", years(steps))])
        return jnp.column_stack([used.get(name, 0 * steps).sum(axis=1) for name in CHARGES])
