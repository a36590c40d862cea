"""What a scenario holds."""

import dataclasses
import functools
import hashlib
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.messages import Message
from jaxecho.numerics.precision import is_traced
from jaxecho.transmission.declarations import declare, declare_static
from jaxecho.transmission.effects.combined import SHEEP
from jaxecho.transmission.effects.kinds import USES
from jaxecho.transmission.hosts.dogs.biology import DogGroup, Dogs
from jaxecho.transmission.hosts.livestock.biology import Herd, Sheep
from jaxecho.transmission.hosts.livestock.ripening import HerdFertility
from jaxecho.transmission.hosts.offal import Drift, Habits
from jaxecho.transmission.hosts.pasture import Eggs
from jaxecho.transmission.hosts.places import Links, Places
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.scenario.findings import Findings
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.people import People
from jaxecho.transmission.scenario.stacking import Mergeable

MOST_MEASURES = 24
BASELINE = Message("common.no_programme")
CARRYING_ON = Message("common.present_programme")
"""The English of these two is stored and hashed, so it cannot change."""
_YEARS_BETWEEN_OUTPUTS = 0.1

_length = functools.partial(declare_static, "years", explicit=True)
_price = functools.partial(declare, "number", default=0.0, explicit=True)
_further_price = functools.partial(declare, "number", absent="none")


@dataclasses.dataclass(frozen=True)
class Run:
    """The clock. Lengths are rounded up to whole intervals between outputs."""

    burn_in: float = _length("before year 0, a 1 January", default=50.0, absent="50, or 0 if dated")
    years: float = _length("after year 0", positive=True, default=40.0)
    step: float = _length("at most any dosing interval", positive=True, highest=0.5, default=0.01)
    initial_dog_prevalence: float | None = declare_static(
        "share", "before the burn-in", positive=True, drawable=True, absent="the equilibrium"
    )
    present: float | None = declare_static(
        "number", "the year in which the burn-in ends", lowest=-3000, highest=3000, absent="undated"
    )

    @property
    def origin(self) -> float:
        """The year at which the burn-in ends."""
        return self.present or 0.0

    @property
    def end(self) -> float:
        return self.origin + self.years

    @property
    def steps_per_output(self) -> int:
        return max(round(_YEARS_BETWEEN_OUTPUTS / self.step), 1)

    @property
    def output_interval(self) -> float:
        return self.steps_per_output * self.step

    def outputs_in(self, years: float) -> int:
        return math.ceil(years / self.output_interval - 1e-9)

    @property
    def times(self) -> np.ndarray:
        """The time of each output."""
        first, last = -self.outputs_in(self.burn_in), self.outputs_in(self.years)
        return np.round(self.origin + np.arange(first + 1, last + 1) * self.output_interval, 9)

    def in_whole_years(self) -> "Run":
        """This clock if every year ends with an output, or else the nearest finer one."""
        if abs(1 / self.output_interval - round(1 / self.output_interval)) < 1e-9:
            return self
        steps = math.ceil(_YEARS_BETWEEN_OUTPUTS / self.step)
        return dataclasses.replace(self, step=_YEARS_BETWEEN_OUTPUTS / steps)

    def year_to(self, year: float) -> slice:
        """The outputs of the year that ends then, or as many as there are."""
        last = int(np.abs(self.times - year).argmin())
        return slice(max(last + 1 - self.outputs_in(1.0), 0), last + 1)


@dataclasses.dataclass(frozen=True)
class Memory(Mergeable):
    """How many years back each host's state reaches. These fix array sizes, so they are static."""

    sheep: float
    dogs: float
    most_infections: float = 0.0
    """All but a thousandth of the time that dogs spend infected lies within it."""
    stride: float = 0.0
    """The longest interval between updates of transmission that suits these hosts."""

    def merged(self, other: "Memory") -> "Memory":
        return Memory(
            max(self.sheep, other.sheep),
            max(self.dogs, other.dogs),
            max(self.most_infections, other.most_infections),
            min(self.stride, other.stride),
        )


@dataclasses.dataclass(frozen=True)
class Seasonality(Mergeable):
    """Whether contact varies through the year. It is static, so it is known under a trace."""

    varies: bool

    def merged(self, other: "Seasonality") -> "Seasonality":
        return Seasonality(self.varies or other.varies)


class Notes(Mergeable, tuple[str, ...]):
    def merged(self, other: "Notes") -> "Notes":
        return Notes(dict.fromkeys((*self, *other)))


class Programme(eqx.Module):
    """Measures that are added to the scenario's own, to be compared with other programmes."""

    name: str = declare_static("text", "what results call it")
    control: Control = declare("measures", "its measures", highest=MOST_MEASURES, absent="none")
    carry_on: bool = declare_static("flag", "the history goes on beside them", default=False)


class Prices(eqx.Module):
    dose: Array = _price("one dose of drug")
    vaccination: Array = _price("one dose of vaccine")
    cull: Array = _price("one animal culled")
    disposal: Array = _price("one carcass disposed of")
    removal: Array = _price("one dog removed")
    discount_rate: Array = declare("share", "a yearly rate", default=0.0, explicit=True)
    currency: str = declare_static("text", "a name to print", default="", explicit=True)
    round: Array | None = _further_price("each round among dogs, in each place")
    year: Array | None = _further_price("each year with any measure under way, in each place")
    last_dose: Array | None = _further_price("a dose for the very last dog")
    condemned_offal: Array | None = _further_price("the loss on each infected animal slaughtered")
    _present: float = eqx.field(static=True, default=0.0, repr=False)
    """The year from which costs are counted and discounted."""


def prices_of_charges(prices: Prices) -> Float[Array, " charge"]:
    premium = None if prices.last_dose is None else prices.last_dose - prices.dose
    charges = *(getattr(prices, key) for key in USES.values()), prices.round, prices.year, premium
    return jnp.array([0.0 if price is None else price for price in charges])


class ScenarioFields(eqx.Module):
    """What a scenario holds. `Scenario` adds the methods that need to read and write it."""

    dogs: Dogs
    sheep: Sheep
    fertility: HerdFertility
    control: Control
    run: Run = eqx.field(static=True)
    _memory: Memory = eqx.field(repr=False)
    programmes: tuple[Programme, ...] = ()
    prices: Prices | None = None
    plan: Goal | None = eqx.field(static=True, default=None)
    notes: tuple[str, ...] = eqx.field(converter=Notes, default=())
    """Warnings about its numbers, which every result repeats."""
    dog_groups: tuple[DogGroup, ...] = ()
    herds: tuple[Herd, ...] = ()
    """The livestock beside the sheep."""
    eggs: Eggs | None = None
    history: Control = ()
    """What was done before `run.present`."""
    _history_ends: Array | None = eqx.field(default=None, repr=False)
    """The present; or never, to carry on. As a leaf, it lets both share a compiled program."""
    places: Places | None = None
    """With these, the counts of the hosts are totals over them."""
    links: Links | None = None
    people: People | None = eqx.field(static=True, default=None)
    records: Findings | None = eqx.field(static=True, default=None, repr=False)
    """What surveys found, on which `simulate`, `compare_programmes` and `plan` are conditional."""
    _season: Seasonality = eqx.field(default=Seasonality(False), repr=False)
    """Whether the seasons varied when the scenario was read."""
    habits: Habits | None = None
    drift: Drift | None = None


def livestock_of(scenario: ScenarioFields) -> dict[str, Sheep]:
    return {SHEEP: scenario.sheep} | {herd.name: herd for herd in scenario.herds}


def seasons_of(scenario: ScenarioFields) -> list[Float[Array, " part"]]:
    return [herd.season for herd in livestock_of(scenario).values()]


def has_season(scenario: ScenarioFields) -> bool:
    """Whether the contact rate of any herd varies through the year."""
    if is_traced(seasons := seasons_of(scenario)):
        return scenario._season.varies
    return any(np.ptp(np.asarray(season)) > 0 for season in seasons)


def first_change(history: Control, drift: Drift | None, present: float) -> float:
    """The year until which the life cycle was in its endemic state."""
    starts = [float(measure.start) for measure in history]
    return min([present, *starts, *([drift.start] if drift else [])])


def digest_of_biology(scenario: ScenarioFields) -> str:
    """A hash of the numbers that a fit to records sets or assumes, but for populations' sizes."""
    hosts = scenario.dogs, scenario.dog_groups, scenario.sheep, scenario.herds, scenario.fertility
    surroundings = scenario.eggs, scenario.places, scenario.links, scenario.habits, scenario.drift
    leaves = jax.tree.leaves((hosts, surroundings, scenario.history))
    # Writing a scenario out and reading it back may change the last digits.
    text = " ".join(f"{number:.6g}" for leaf in leaves for number in np.ravel(np.asarray(leaf)))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def place_names_of(scenario: ScenarioFields) -> tuple[str, ...]:
    return () if scenario.places is None else scenario.places.names


def dogs_by_place(scenario: ScenarioFields) -> Float[np.ndarray, " place"]:
    """A scenario without places counts as one place, here and below."""
    whole = [scenario.dogs.count]
    return np.array(whole if scenario.places is None else scenario.places.dogs, float)


def animals_by_place(scenario: ScenarioFields) -> Float[np.ndarray, "place herd"]:
    whole = [[herd.count for herd in livestock_of(scenario).values()]]
    return np.array(whole if scenario.places is None else scenario.places.animals, float)
