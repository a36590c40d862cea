"""Which cysts are fertile, and how many protoscoleces a fertile one holds."""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.models.base import Model, log_count_moments
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import NEAR_ZERO, Degeneracy, Domain, parameter
from jaxecho.models.status import StatusModel
from jaxecho.numerics.precision import in_float64, is_float32, numpy_for
from jaxecho.numerics.special import log_normal_mass
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.survey import Survey

_STARTS = (2, 0.3, 4), (3, 1, 0.5), (1.3, 0.1, 15)
"""The plateau over the share that is fertile, and the two rates times the mean age."""


class Fertility(StatusModel):
    """The chance that a cyst in a sheep of a given age is fertile. Its "hosts" are cysts.

    A cyst of age s is fertile with probability k(s) = k*(1 − e^(−(a+b)s))/(1 + (b/a)e^(−(a+b)s)).
    Cysts arrive evenly through life, so a sheep of age t has the mean of k over [0, t]
    (Heinzmann, Barbour and Torgerson, 2011, equations 3.1 and 3.2).
    """

    plateau: Array = parameter(Domain.PROBABILITY, symbol="k*")
    onset: Array = parameter(symbol="a")
    growth: Array = parameter(symbol="b")

    name = "fertility"
    family: ClassVar[str] = "cysts"
    outcome: ClassVar[str] = "fertility"
    zero_without_infection: ClassVar[tuple[str, ...] | None] = ("plateau",)

    @in_float64
    def of_cyst(self, cyst_age: ArrayLike) -> Array:
        """k, the chance that a cyst of this age is fertile."""
        exponent = (self.onset + self.growth) * jnp.asarray(cyst_age, float)
        denominator = 1 + self.growth / self.onset * jnp.exp(-exponent)
        return self.plateau * -jnp.expm1(-exponent) / denominator

    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        total_rate = self.onset + self.growth
        age = jnp.maximum(age, 1e-9)
        lag = -jnp.log1p(self.growth / total_rate * jnp.expm1(-total_rate * age)) / self.growth
        if is_float32():  # a small onset is lost in growth/total_rate
            rest = (self.onset + self.growth * jnp.exp(-total_rate * age)) / total_rate
            lag = jnp.where(rest < 0.5, -jnp.log(rest) / self.growth, lag)
        fertile = self.plateau * jnp.maximum(1 - lag / age, 1e-300)
        return fertile, 1 - fertile

    def for_survey(self, survey: Survey, mentioned: Iterable[str]) -> Model:
        # A user's subclass would lose its own curve.
        if type(self) is Fertility and (survey._by_sheep or "hosts" in mentioned):
            return self.by_sheep()
        return super().for_survey(survey, mentioned)

    def by_sheep(self) -> "FertilityBySheep":
        return FertilityBySheep(self.plateau, self.onset, self.growth, (1 + self.plateau) / 2)

    def objection(self, cells: Cells, outcome: str) -> tuple[str, str] | None:
        if outcome != "status":
            return (Message("model.needs_cysts"), Message("model.needs_cysts_remedy"))
        return None

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        share = cells.prevalence()
        unit = 1 / cells.mean(cells.age)  # of a rate
        return [
            {"plateau": min(factor * share, 0.95), "onset": onset * unit, "growth": growth * unit}
            for factor, onset, growth in _STARTS
        ]


class FertilityBySheep(Fertility):
    """Only a share h of sheep can ripen cysts, and in them a cyst is fertile with the chance q/h.

    One cyst taken at random is still fertile with the chance q, which is what `log_prob` gives.
    The plateau is searched as a share of h, so that it cannot pass it.
    """

    hosts: Array = parameter(Domain.PROBABILITY, symbol="h")

    def for_survey(self, survey: Survey, mentioned: Iterable[str]) -> Model:
        return self

    def log_prob_of_sheep(
        self, fertile: Float[Array, "..."], cysts: Float[Array, "..."], age: Float[Array, "..."]
    ) -> Float[Array, "..."]:
        """With no binomial coefficient, so that at h = 1 it is the sum over the cysts."""
        share = self.shares(age.ravel())[0].reshape(age.shape)
        chance = jnp.clip(share / self.hosts, 1e-300, 1 - 1e-15)
        if_able = fertile * jnp.log(chance) + (cysts - fertile) * jnp.log1p(-chance)
        may_be_unable = (fertile == 0) & (self.hosts < 1)
        unable = jnp.log1p(-jnp.where(may_be_unable, self.hosts, 0.0))
        able = jnp.log(self.hosts) + if_able
        log_prob = jnp.where(may_be_unable, jnp.logaddexp(unable, able), able)
        return jnp.where(self.plateau > self.hosts, jnp.nan, log_prob)

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        """`cells` are of sheep, with all their cysts in `group`."""
        share = (cells.hosts @ cells.count + 0.5) / (cells.hosts @ cells.group + 1)
        unit = 1 / cells.mean(cells.age)
        starts = []
        for (factor, onset, growth), spread in zip(_STARTS, (0.1, 0.3, 0.8), strict=True):
            plateau = min(factor * share, 0.95)
            least = max(plateau, cells.prevalence())
            curve = {"plateau": plateau, "onset": onset * unit, "growth": growth * unit}
            starts.append(curve | {"hosts": least + spread * (1 - least)})
        return starts

    def coordinates(self) -> np.ndarray:
        xp = numpy_for(self)
        share = xp.minimum(self.plateau / xp.maximum(self.hosts, NEAR_ZERO), 1 - NEAR_ZERO)
        return xp.append(share, super().coordinates()[1:])

    def at(self, coordinates: Float[Array, " p"]) -> Self:
        coordinates = jnp.asarray(coordinates)
        return super().at(coordinates.at[0].multiply(coordinates[-1]))

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        near_one = 1 - 1.5 * NEAR_ZERO
        remedy = Message("degeneracy.share_at_end_remedy")
        all_ripen = Message("degeneracy.all_sheep_ripen", parameter="hosts")
        few_ripen = Message("degeneracy.hosts_at_plateau", parameter="hosts")
        is_at_plateau = self.plateau > near_one * self.hosts
        return [
            Degeneracy(
                self.hosts > near_one, "boundary", all_ripen, remedy, {"hosts": 1.0}, ("hosts",)
            ),
            Degeneracy(is_at_plateau, "boundary", few_ripen, remedy, {}, tied=("plateau", "hosts")),
        ]


class Protoscoleces(Model):
    """A lognormal number in each fertile cyst, rounded up to a whole one, whatever the age."""

    log_mean: Array = parameter(Domain.REAL, symbol="μ")
    log_sd: Array = parameter(symbol="σ")

    name = "protoscoleces"
    family: ClassVar[str] = "cysts"
    outcome: ClassVar[str] = "protoscoleces"
    born_uninfected: ClassVar[bool] = False

    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        upper_score = (jnp.log(jnp.maximum(count, 1.0)) - self.log_mean) / self.log_sd
        width = jnp.where(count > 1, jnp.log1p(1 / jnp.maximum(count - 1, 1.0)) / self.log_sd, 1e3)
        return jnp.where(count > 0, log_normal_mass(-upper_score, width), -jnp.inf)

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        return jnp.ceil(jnp.exp(self.log_mean + self.log_sd * jax.random.normal(key, age.shape)))

    def derived_quantities(self) -> dict[str, Array]:
        return {"protoscolex_mean": jnp.exp(self.log_mean + self.log_sd**2 / 2)}

    def objection(self, cells: Cells, outcome: str) -> tuple[str, str] | None:
        if (cells.count_upper == 0).any():
            return Message("model.empty_cyst"), Message("model.empty_cyst_remedy")
        return super().objection(cells, outcome)

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        log_mean, log_sd = log_count_moments(cells)
        return [{"log_mean": log_mean, "log_sd": max(log_sd, 0.1)}]


def share_pooled_count(total: int, radii: Sequence[float]) -> np.ndarray:
    """Divide protoscoleces counted together among fertile cysts, by radius cubed.

    The shares are whole, add up to `total`, and give every cyst at least one.

    Args:
        total: The protoscoleces in all the cysts.
        radii: Of each cyst, in any one unit.

    Returns:
        Each cyst's share.

    Raises:
        InputError: If a radius is not positive, or the total is less than one for each cyst.

    Examples:
        >>> share_pooled_count(900, [1.0, 2.0]).tolist()
        [100, 800]
    """
    volumes = np.asarray(radii, float) ** 3
    if volumes.ndim != 1 or not volumes.size or not np.all(np.isfinite(volumes) & (volumes > 0)):
        raise InputError(Message("model.bad_radii", key="radii"))
    if not (total >= volumes.size and float(total).is_integer()):
        raise InputError(Message("model.bad_pooled_total", key="total", cysts=volumes.size))
    quotas = total * volumes / volumes.sum()
    shares = np.maximum(np.round(quotas), 1)
    while excess := shares.sum() - total:
        gaps = np.where((shares > 1) | (excess < 0), np.sign(excess) * (shares - quotas), -np.inf)
        shares[gaps.argmax()] -= np.sign(excess)
    return shares.astype(int)


CYST_MODELS = Fertility(), Protoscoleces()
