"""Prevalence, abundance, intensity and aggregation, overall and by age class."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.estimate import Estimate
from jaxecho.messages import Message
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.replicates.hardware import batch_size
from jaxecho.replicates.runner import run_replicates
from jaxecho.replicates.streams import Streams
from jaxecho.summary import Summarised
from jaxecho.surveys.age_classes import AgeClasses
from jaxecho.surveys.survey import Survey, cluster_numbers, hosts_of_group

MOST_GROUPS = 200


@dataclasses.dataclass(frozen=True)
class ClassSummary:
    """Abundance is over all hosts, and intensity over the infected ones."""

    hosts: int
    infected: int
    prevalence: Estimate
    mean_abundance: Estimate
    mean_intensity: Estimate
    median_intensity: Estimate
    aggregation: float
    """The negative binomial k, by maximum likelihood; ∞ if the counts are not aggregated."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SurveySummary(Summarised):
    survey: Survey
    classes: Mapping[str, ClassSummary]
    """By age class, and then "all"."""
    replicates: int
    seed: int
    groups: Mapping[str, "SurveySummary"] = dataclasses.field(default_factory=dict)
    """A summary of each group, if the survey has groups."""


def has_count_ranges(survey: Survey) -> bool:
    return bool((survey.count_upper > survey.count).any())


def summarise(
    survey: Survey,
    *,
    age_classes: Sequence[float] | None = None,
    replicates: int = 1000,
    seed: int = 0,
    progress: bool = False,
) -> SurveySummary:
    """Describe a survey, and each of its groups, without a model.

    Args:
        survey: From `read_survey`.
        age_classes: The ages at which to cut, in years.
        replicates: Of the bootstrap, for the intervals of burdens.
        seed: Of the bootstrap.
        progress: Whether to show it on standard error.

    Returns:
        Prevalence, abundance, intensity and aggregation, in `classes` and in `groups`.

    Raises:
        InputError: If the survey has sampling weights or effort.
    """
    if survey.weight is not None or survey.effort is not None:
        raise InputError(Message("survey.summary_with_weights"))
    cells, cell_of_host = survey._cells
    classes = AgeClasses.for_ages(cells.age[cell_of_host], age_classes)
    class_of_cell = classes.of(cells.age)
    by_count = np.argsort(cells.count, kind="stable")
    members = [*(by_count[class_of_cell[by_count] == c] for c in range(len(classes))), by_count]
    shares = np.bincount(cell_of_host) / cell_of_host.size
    cluster = None if survey.cluster is None else cluster_numbers(survey.cluster)

    def resample(streams: Streams) -> ReplicateRows:
        hosts = _resampled_hosts(cell_of_host, shares, cluster, streams)
        return {"burdens": np.stack([_burdens(cells.count[m], hosts[:, m]) for m in members], 1)}

    draws = run_replicates(
        resample,
        purpose="summary",
        inputs=[survey._digest, classes.cuts],
        replicates=replicates,
        seed=seed,
        chunk=batch_size(256, 64 * len(cells)),
        progress=progress,
    )["burdens"]
    summaries = {
        label: _summarise_class(cells.count[member], cells.hosts[member], draws[:, i], survey)
        for i, (label, member) in enumerate(zip([*classes.labels, "all"], members, strict=True))
        if survey.has_ages or label == "all"
    }
    labels = () if survey.group is None else survey._groups[0]
    if len(labels) > MOST_GROUPS:
        raise InputError(Message("survey.too_many_groups", groups=len(labels), most=MOST_GROUPS))
    cuts = classes.cuts.tolist()
    groups = {
        label: summarise(
            hosts_of_group(survey, label), age_classes=cuts, replicates=replicates, seed=seed
        )
        for label in labels
    }
    return SurveySummary(survey, summaries, replicates, seed, groups)


def _resampled_hosts(
    cell_of_host: np.ndarray, shares: np.ndarray, cluster: np.ndarray | None, streams: Streams
) -> np.ndarray:
    """The hosts in each cell, for each replicate. Hosts or clusters are drawn with replacement."""
    hosts = np.zeros((len(streams), shares.size))
    for row, generator in zip(hosts, streams.generators(), strict=True):
        if cluster is None:
            row += generator.multinomial(cell_of_host.size, shares)
        else:
            clusters = cluster.max() + 1
            copies = np.bincount(generator.integers(clusters, size=clusters), None, clusters)
            row += np.bincount(cell_of_host, copies[cluster], shares.size)
    return hosts


def _burdens(count: np.ndarray, hosts: np.ndarray) -> np.ndarray:
    """Mean abundance, mean intensity and median intensity for each row of hosts by sorted count."""
    total = hosts @ count
    below = np.cumsum(hosts * (count > 0), axis=1)
    infected = below[:, -1:]
    middle = count[(below >= infected / 2).argmax(1)] + count[(below > infected / 2).argmax(1)]
    with np.errstate(invalid="ignore"):
        median = np.where(infected[:, 0] > 0, middle / 2, np.nan)
        return np.stack([total / hosts.sum(1), total / infected[:, 0], median], axis=1)


def _summarise_class(
    count: np.ndarray, hosts: np.ndarray, draws: np.ndarray, survey: Survey
) -> ClassSummary:
    size = int(hosts.sum())
    infected = int(hosts[count > 0].sum())
    prevalence = exact_prevalence(infected, size)
    if survey.outcome != "count":
        unknown = Estimate(math.nan)
        return ClassSummary(size, infected, prevalence, unknown, unknown, unknown, math.nan)
    per_host, per_infected, middle = _burdens(count, hosts[None])[0]
    abundance = _interval(per_host, draws[:, 0], (count - per_host, hosts))
    intensity = _interval(per_infected, draws[:, 1], (count - per_infected, hosts * (count > 0)))
    median = _interval(middle, draws[:, 2], None)
    aggregation = math.nan if has_count_ranges(survey) else _aggregation(count, hosts)
    return ClassSummary(size, infected, prevalence, abundance, intensity, median, aggregation)


def exact_prevalence(infected: int | float, hosts: int | float) -> Estimate:
    """The share infected, with its Clopper–Pearson 95% interval."""
    from scipy.special import betaincinv

    share = infected / hosts
    lower = betaincinv(infected, hosts - infected + 1, 0.025) if infected else 0.0
    upper = betaincinv(infected + 1, hosts - infected, 0.975) if infected < hosts else 1.0
    return Estimate(share, math.sqrt(share * (1 - share) / hosts), float(lower), float(upper))


def _interval(
    value: float, draws: np.ndarray, influence: tuple[np.ndarray, np.ndarray] | None
) -> Estimate:
    """BCa (Efron, 1987) given each cell's influence and weight, and otherwise percentile."""
    from scipy.special import ndtr, ndtri

    draws = draws[np.isfinite(draws)]
    if draws.size < 2 or draws.min() == draws.max():
        return Estimate(float(value))
    levels = np.array([0.025, 0.975])
    if influence is not None:
        deviations, weights = influence
        acceleration = weights @ deviations**3 / (6 * (weights @ deviations**2) ** 1.5)
        bias = ndtri((np.sum(draws < value) + np.sum(draws == value) / 2 + 0.5) / (draws.size + 1))
        z = bias + ndtri(levels)
        levels = ndtr(bias + z / (1 - acceleration * z))
    return Estimate(float(value), float(draws.std(ddof=1)), *np.quantile(draws, levels).tolist())


def _aggregation(count: np.ndarray, hosts: np.ndarray) -> float:
    """The maximum-likelihood estimate of the negative binomial k."""
    from scipy.optimize import brentq
    from scipy.special import digamma

    mean = hosts @ count / hosts.sum()

    def score(log_k: float) -> float:
        k = math.exp(log_k)
        return float(hosts @ (digamma(count + k) - digamma(k) - math.log1p(mean / k)))

    if mean == 0:
        return math.nan
    return math.exp(brentq(score, -25, 11)) if score(11) < 0 else math.inf
