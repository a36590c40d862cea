"""The posterior of a study of records, as pure functions for samplers and terms of one's own."""

import dataclasses
import functools
import hashlib
import os
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.calibration.description import AddedTerm, Description, TermFunction
from jaxecho.calibration.fit import fit_description
from jaxecho.calibration.likelihood import Posterior, posterior_of
from jaxecho.calibration.model import scenario_at, with_room_for_any_draw
from jaxecho.calibration.result import RecordsFit
from jaxecho.calibration.sampling import outside_sample
from jaxecho.errors import InputError
from jaxecho.inference.result import Fit
from jaxecho.messages import Message, printable
from jaxecho.numerics.compiling import brief_program, program
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.runner import check_request
from jaxecho.study.evidence import fit_survey
from jaxecho.study.reading import read_study
from jaxecho.study.specification import Specification
from jaxecho.transmission.scenario.scenario import Scenario

Scores = Float[ArrayLike, " size"]

_log_density = program(Posterior.log_density)


@brief_program
def _values(posterior: Posterior, scores: Array) -> dict[str, Array]:
    return posterior.model.values(scores)


@program
def _derived_keys(posterior: Posterior, scores: Array) -> dict[str, Array]:
    return posterior.model.endemic(posterior.model.values(scores)).keys


@program
def _pointwise(posterior: Posterior, scores: Array) -> Array:
    return posterior.pointwise(*posterior.state(scores))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RecordsPosterior:
    """The life cycle's posterior, before any sampling. Make one with `records_posterior`.

    Its coordinates are scores: each parameter is its prior's quantile at a standard normal score.
    So every real vector is allowed, and the prior is standard normal. The functions of the scores
    are pure, and work under `jit`, `vmap` and `grad`.
    """

    _specification: Specification
    _description: Description
    _fits: Mapping[str, Fit]

    def __repr__(self) -> str:
        records = len(self._description.records)
        return printable(Message("study.posterior", scores=self.size, records=records))

    @functools.cached_property
    def _density(self) -> Posterior:
        # Another sampler may go anywhere, so surveys of counts are scored in the safest way.
        with jax.core.eval_context(), jax.enable_x64(True):
            return posterior_of(self._description, self._fits, finest=True)

    @functools.cached_property
    def _template(self) -> Scenario:
        with jax.core.eval_context(), jax.enable_x64(True):
            return with_room_for_any_draw(self._description)

    @property
    def names(self) -> tuple[str, ...]:
        """What each score stands for."""
        return tuple(self._description.coordinates)

    @property
    def size(self) -> int:
        """The number of scores."""
        return len(self.names)

    def _checked(self, scores: Scores) -> Array:
        if (vector := jnp.asarray(scores, float)).shape != (self.size,):
            raise InputError(
                Message("study.scores_misshapen", key="scores", size=self.size, shape=vector.shape)
            )
        return vector

    @in_float64
    def log_density(self, scores: Scores) -> Float[Array, ""]:
        """The log of the posterior density, up to a constant.

        Args:
            scores: One for each of `names`.

        Returns:
            −|scores|²/2, plus the sum of `pointwise`, the log-likelihood of any surveys of counts,
            and any added terms. It is −∞ where any of these is NaN.
        """
        return _log_density(self._density, self._checked(scores))

    @in_float64
    def values(self, scores: Scores) -> dict[str, Array]:
        """The parameters in their natural units.

        Args:
            scores: One for each of `names`.

        Returns:
            By name, each estimated quantity, and the fixed ones that are in no scenario, such as a
            test's accuracy. Rates are per year. The effects of places are vectors.
        """
        return _values(self._density, self._checked(scores))

    @in_float64
    def pointwise(self, scores: Scores) -> Float[Array, " record"]:
        """The log-probability of each fitted record, with its survey's effect integrated out.

        Args:
            scores: One for each of `names`.

        Returns:
            One for each record in the file's order, but for those after `fit_until`. With
            `surveys.people`, there follows one for the cases of each period in each place, in
            order of date, and then one for each row of screening.
        """
        people = self._density.people
        counted = np.append(
            self._description.fitted, people.fitted if people else np.zeros(0, bool)
        )
        return _pointwise(self._density, self._checked(scores))[counted]

    @in_float64
    def scenario(self, scores: Scores) -> Scenario:
        """The life cycle with its history, for `r0`, `time_course` and the other solvers.

        Args:
            scores: One for each of `names`.

        Returns:
            The scenario at these scores.
        """
        derived = _derived_keys(self._density, self._checked(scores))
        return scenario_at(self._template, self.values(scores) | derived)

    @in_float64
    def with_term(self, term: TermFunction, *, name: str | None = None) -> "RecordsPosterior":
        """A copy with one more term in its log density, for other data or a joint prior.

        Args:
            term: A JAX function `term(values, scenario)` of what the methods of those names give.
                It returns a log-likelihood, or an array of them to be summed.
            name: What reports call it. The default is the function's name.

        Returns:
            The copy. Give it to `run_study`, or call its `fit`.

        Raises:
            InputError: If the term or its gradient is not finite at the priors' medians.
        """
        name = name or getattr(term, "__name__", "<lambda>").replace("<lambda>", "unnamed")

        def total(scores: Array) -> Array:
            return jnp.sum(jnp.asarray(term(self.values(scores), self.scenario(scores)), float))

        medians = np.zeros(self.size)
        lowered = jax.jit(jax.value_and_grad(total)).lower(medians)
        value, gradient = lowered.compile()(medians)
        if not np.isfinite(np.append(value, gradient)).all():
            raise InputError(Message("study.term_not_finite", name=name, value=float(value)))
        added = AddedTerm(hashlib.sha256(lowered.as_text().encode()).hexdigest(), term)
        assumption = Message("study.term_added", name=name)
        description = dataclasses.replace(
            self._description,
            terms=(*self._description.terms, added),
            assumptions=(*self._description.assumptions, assumption),
        )
        assumptions = (*self._specification.assumptions, assumption)
        specification = dataclasses.replace(
            self._specification, description=description, assumptions=assumptions
        )
        return RecordsPosterior(specification, description, self._fits)

    @in_float64
    def fit(
        self,
        *,
        seed: int = 0,
        progress: bool = False,
        scores: ArrayLike | None = None,
        diverging: ArrayLike | None = None,
    ) -> RecordsFit:
        """Sample this posterior, or judge another sampler's draws, as `fit_records` would.

        Args:
            seed: Of the sampler, and of the simulated records.
            progress: Whether to show it on standard error.
            scores: Draws from another sampler, after its warm-up, by chain, draw and score.
            diverging: With `scores`, whether each draw's step diverged, by chain and draw.

        Returns:
            The fit, with its verdict, and the `scenario` and `draws` that forecasts go on from.

        Raises:
            InputError: If the draws have another shape, or are not finite.
        """
        check_request(1, seed)
        effort = self._specification.effort
        ready = None
        if scores is not None:
            ready = outside_sample(scores, diverging, self.size, effort, seed)
        elif diverging is not None:
            raise InputError(Message("study.diverging_without_scores", key="diverging"))
        return fit_description(self._description, self._fits, effort, seed, progress, ready)


@in_float64
def records_posterior(source: str | os.PathLike[str] | Mapping[str, Any]) -> RecordsPosterior:
    """The posterior of a study of records, as pure functions. It samples nothing.

    Args:
        source: A study's TOML file, "example:hutubi", or a mapping of its tables.

    Returns:
        Its `size`, `log_density`, `values`, `pointwise` and `scenario`; `with_term`, which adds
        to it; and `fit`.

    Raises:
        InputError: If the study cannot be used, or has no records.
    """
    specification = read_study(source)
    if specification.description is None:
        raise InputError(Message("study.no_posterior", key="surveys.records"))
    fits = {subject: fit_survey(specification, subject)[1] for subject in specification.surveys}
    return RecordsPosterior(specification, specification.description, fits)
