"""From the pasture's past contamination to the cases diagnosed, and to what screening finds.

With r the contamination over its endemic level and f the density of the delay, people of age a are
diagnosed at a rate in proportion to ∫₀ᵃ f(u) r(t − u) du. Those who await diagnosis are the same
integral with 1 − F in place of f.
"""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammainc, gammaln
from jaxtyping import Array, Bool, Float, Int

from jaxecho.calibration.observations.base import Arrays
from jaxecho.calibration.observations.positives import Positives
from jaxecho.calibration.people import ages
from jaxecho.calibration.people.description import (
    INCIDENCE,
    OF_FORECASTS,
    PREFIX,
    PeopleDescription,
)
from jaxecho.calibration.places import EFFECT
from jaxecho.calibration.timing import Timeline
from jaxecho.numerics.logit_normal import logit
from jaxecho.numerics.special import any_event, log_negative_binomial
from jaxecho.transmission.people import PER
from jaxecho.transmission.scenario.fields import dogs_by_place
from jaxecho.transmission.scenario.people import BEFORE_CONTROL

_MOMENT = 0.01
_LEAST_SD = 1e-3
_LEAST_RATE = 1e-12


class Rows(eqx.Module):
    """The rows of one kind, with where each is in a table by place, period and band of ages."""

    numbers: Int[np.ndarray, " row"]
    cells: tuple[np.ndarray, np.ndarray, np.ndarray]
    count: Float[np.ndarray, " row"]
    exposure: Float[np.ndarray, " row"]


def _numbered(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row with each distinct set of values, and the number of each row's set."""
    table = np.nan_to_num(np.column_stack(columns), nan=-1)
    _, first, numbers = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return first, numbers.ravel()


class PeopleLikelihood(eqx.Module):
    """Its terms are the cases of each period in each place, and then each row of screening.

    A period's total is negative binomial, and its split by age is Dirichlet-multinomial. So however
    many rows it has, it can say no more than one year's chance allows.
    """

    cases: Rows
    screening: Rows
    term_of_case: Int[np.ndarray, " case"]
    rows_in_term: Float[np.ndarray, " total"]
    fitted: Bool[np.ndarray, " term"]
    windows: Float[np.ndarray, "2 period"]
    """Their starts and ends, in strides of the history. The last is the year to the present."""
    lags: Float[np.ndarray, " lag"]
    """In strides."""
    older: Float[np.ndarray, "band lag"]
    """The share of each band that was alive so long ago. The last band is of all ages."""
    dog_shares: Float[np.ndarray, " place"]
    census: Float[np.ndarray, " place_or_all"]
    """Where the people live that forecasts are for."""
    in_reporting: Float[np.ndarray, "case reporting"]
    """The share of each row's period that is in each period of reporting."""
    reported_names: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, people: PeopleDescription, timeline: Timeline, stride: int) -> None:
        records = people.records
        first, period = _numbered(records.start, records.end)
        ends = np.stack([records.start, records.end])[:, first] - timeline.scenario.run.origin
        ends[0] = np.minimum(ends[0], ends[1] - _MOMENT)
        stride_length = timeline.step * stride
        self.windows = (np.column_stack([ends, [-1, 0]]) - timeline.times[0]) / stride_length
        self.lags = ages.MIDDLES / stride_length
        first, band = _numbered(records.age, records.age_upper)
        bands = map(ages.spread, records.age[first], records.age_upper[first])
        self.older = np.array([ages.older(shares) for shares in (*bands, people.age_shares)])
        band = np.where(np.isnan(records.age), -1, band)

        def rows(numbers: np.ndarray) -> Rows:
            cells = people.places[numbers], period[numbers], band[numbers]
            return Rows(numbers, cells, records.count[numbers], records.exposure[numbers])

        cases, screening = map(np.flatnonzero, (~records.is_screening, records.is_screening))
        self.cases = rows(cases)
        self.screening = rows(screening)
        first, self.term_of_case = _numbered(period[cases], people.places[cases])
        self.rows_in_term = np.bincount(self.term_of_case).astype(float)
        self.fitted = people.fitted[np.append(cases[first], screening)]

        dogs = dogs_by_place(timeline.scenario)
        self.dog_shares = dogs / dogs.sum()
        census = np.zeros(dogs.size + 1)
        np.add.at(census, people.places[people.census], records.size[people.census])
        self.census = census / census.sum() if census.any() else np.eye(census.size)[-1]
        self.in_reporting = np.zeros((cases.size, len(records.reporting)))
        for n, stated in enumerate(records.reporting):
            shared = np.minimum(records.end, stated.end) - np.maximum(records.start, stated.start)
            shared = np.maximum(shared, 0) * (records.table == stated.table)
            self.in_reporting[:, n] = shared[cases] / (records.end - records.start)[cases]
        self.reported_names = tuple(people.reported_names)

    def _past(self, contamination: Float[Array, "place level"]) -> Float[Array, "place period lag"]:
        """The mean contamination so long before each period, over the endemic one of all places."""
        levels = contamination / (self.dog_shares @ contamination[:, 0])
        # The endemic level is a stride before the first, which reaches back for ever.
        position = jnp.asarray(self.windows)[..., None] - self.lags[None, None] + 1
        below = jnp.clip(jnp.floor(position).astype(jnp.int32), 0, levels.shape[1] - 1)
        before = jnp.cumsum(levels, axis=1) - levels
        until = before[:, below] + (position - below.astype(float))[None] * levels[:, below]
        lengths = (self.windows[1] - self.windows[0])[None, :, None]
        return jnp.maximum((until[:, 1] - until[:, 0]) / lengths, _LEAST_RATE)

    def expected(self, values: Mapping[str, Array], contamination: Array) -> Arrays:
        """The rows' mean "cases" and share "infected", the answers, and the forecasts' "level".

        `contamination` is by place: the endemic level, and then the mean of each stride.
        """
        level, delay, long_delay, long_share, shape = (values[PREFIX + n] for n in OF_FORECASTS)
        short, long = (gammainc(shape, shape / mean * ages.EDGES) for mean in (delay, long_delay))
        diagnosed = short + long_share * (long - short)
        at_all_ages = jnp.diff(diagnosed) * self.older[-1]
        past = self._past(contamination)
        factors = jnp.exp(values.get(EFFECT + INCIDENCE, jnp.zeros(self.dog_shares.size)))

        def with_all_places(by_place: Array) -> Array:
            by_place = level * jnp.einsum("p,p...->p...", factors, by_place)
            return jnp.concatenate([by_place, jnp.tensordot(self.dog_shares, by_place, 1)[None]])

        def rates(by_lag: Array) -> Array:
            by_band = self.older * by_lag[None] / at_all_ages.sum()
            return with_all_places(jnp.einsum("ptl,bl->ptb", past, by_band))

        incidence = rates(jnp.diff(diagnosed))
        waiting = rates(ages.WIDTH * (1 - (diagnosed[1:] + diagnosed[:-1]) / 2))
        detectable = values.get(f"{PREFIX}screening_factor", 1.0) * waiting[self.screening.cells]
        missed = 1 - jnp.array([values[name] for name in self.reported_names], float)
        reported = self.cases.exposure * (1 - self.in_reporting @ missed)
        now = self.census @ incidence[:, -1, -1]
        endemic = contamination[:, 0] / (self.dog_shares @ contamination[:, 0])
        return {
            "cases": reported * incidence[self.cases.cells] / PER,
            "infected": any_event(detectable / PER),
            BEFORE_CONTROL: self.census @ with_all_places(endemic),
            "incidence_at_present": now,
            "mean_delay": at_all_ages @ ages.MIDDLES / at_all_ages.sum(),
            # Forecasts pool places by their dogs. This makes them start from the fitted incidence.
            "level": now * at_all_ages.sum() / (self.dog_shares @ past[:, -1] @ at_all_ages),
        }

    def distribution(self, expected: Arrays, values: Mapping[str, Array]) -> Arrays:
        """The parameters of the rows' sampling distributions."""
        year_sd, age_sd = (
            jnp.maximum(values.get(PREFIX + name, 1.0), _LEAST_SD) for name in ("year_sd", "age_sd")
        )
        total = self._totals(expected["cases"])
        by_case = (self.rows_in_term / age_sd**2 / total)[self.term_of_case]
        return {
            "total": total,
            "shape": year_sd**-2 * jnp.ones_like(total),
            "concentration": by_case * expected["cases"],
            "chance": expected["infected"],
            "logit": logit(expected["infected"]),
            "survey_sd": values["survey_sd"],
        }

    def _totals(self, by_case: Array | np.ndarray) -> Array:
        return jax.ops.segment_sum(jnp.asarray(by_case), self.term_of_case, self.rows_in_term.size)

    def log_likelihoods(self, distribution: Arrays) -> Float[Array, " term"]:
        def log_multichoose(count: Array | np.ndarray, size: Array) -> Array:
            return gammaln(count + size) - gammaln(size) - gammaln(count + 1)

        terms = []
        if self.cases.numbers.size:
            cases, concentration = self.cases.count, distribution["concentration"]
            totals = self._totals(cases)
            split = self._totals(log_multichoose(cases, concentration))
            split -= log_multichoose(totals, self._totals(concentration))
            shape, mean = distribution["shape"], distribution["total"]
            terms.append(log_negative_binomial(totals, shape, mean) + split)
        if self.screening.numbers.size:
            counts = {"positive": self.screening.count, "tested": self.screening.exposure}
            terms.append(Positives.log_likelihood(distribution, jax.tree.map(jnp.asarray, counts)))
        return jnp.concatenate(terms)

    def simulate(
        self, distribution: Mapping[str, np.ndarray], generator: np.random.Generator
    ) -> Int[np.ndarray, "simulation row"]:
        """Each row's count. The distribution has a first axis of simulations."""
        shape = distribution["shape"]
        totals = generator.gamma(shape, distribution["total"] / shape)
        parts = generator.gamma(distribution["concentration"]) + 1e-300
        sums = np.zeros_like(totals)
        np.add.at(sums.T, self.term_of_case, parts.T)
        means = totals[:, self.term_of_case] * (parts / sums[:, self.term_of_case])
        positives = Positives.simulate(distribution, self.screening.exposure, generator)
        order = np.argsort(np.append(self.cases.numbers, self.screening.numbers))
        return np.hstack([generator.poisson(means), positives])[:, order]
