"""A fit to records in ArviZ's form."""

import warnings
from typing import Any

import numpy as np

from jaxecho.calibration.likelihood import posterior_of
from jaxecho.calibration.places import EFFECT
from jaxecho.calibration.predicting import implied, simulate_records
from jaxecho.calibration.result import RecordsFit
from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.streams import Streams
from jaxecho.study.pipeline import Study
from jaxecho.transmission.scenario.fields import place_names_of


@in_float64
def to_arviz(fit: RecordsFit | Study) -> Any:
    """A posterior for ArviZ's plots, diagnostics and comparisons. It needs the `arviz` extra.

    Args:
        fit: A fit to records, or a study of records. It may have been loaded from a file.

    Returns:
        ArviZ's `InferenceData`, or a `DataTree` from ArviZ 1.0 on. By chain and draw, its groups
        are `posterior`, with the estimates and the answers; `sample_stats`, with `diverging`;
        `log_likelihood` and `posterior_predictive`; and `observed_data`. The last three hold
        `positive` for each fitted `record`, which is numbered from 0 in the file's order. With
        records of people, `log_likelihood` also has `people`, as in `RecordsPosterior.pointwise`.
        A fit made on a GPU has hundreds of short chains, which ArviZ's usual R-hat does not suit.
        Its `sample_stats` has each chain's `superchain`, which nested R-hat needs.

    Raises:
        InputError: If it is no fit to records.
        ImportError: If ArviZ is not installed.
    """
    records_fit = fit.calibration if isinstance(fit, Study) else fit
    if not isinstance(records_fit, RecordsFit):
        raise InputError(Message("study.not_a_posterior"))
    try:
        import arviz
    except ImportError as error:
        raise ImportError(Message("study.needs_arviz")) from error

    description = records_fit._description
    sample = records_fit._sample
    fitted = description.fitted
    posterior = posterior_of(description, {})
    drawn = implied(posterior, sample.scores)
    generator = next(Streams(sample.seed, "predictive", range(1)).generators())
    positives = simulate_records(posterior, drawn, generator, len(sample.scores))["positive"]
    effects = [EFFECT + key for key in description.place_effects]
    by_draw = {
        "posterior": {name: drawn.values[name] for name in (*description.priors, *effects)}
        | drawn.answers,
        "log_likelihood": {"positive": drawn.log_likelihood[:, fitted]},
        "posterior_predictive": {"positive": positives[:, fitted].astype(int)},
    }
    if posterior.people is not None and (is_fitted := posterior.people.fitted).any():
        by_draw["log_likelihood"]["people"] = drawn.people["log_likelihood"][:, is_fitted]
    if sample.diverging is not None:
        by_draw["sample_stats"] = {"diverging": sample.diverging}
    if sample.superchains:
        chain = np.arange(len(sample.scores)) % sample.chains
        by_draw["sample_stats"]["superchain"] = chain * sample.superchains // sample.chains

    def by_chain(draws: np.ndarray) -> np.ndarray:
        return draws.reshape(-1, sample.chains, *draws.shape[1:]).swapaxes(0, 1)

    groups: dict[str, Any] = {
        group: {name: by_chain(draws) for name, draws in variables.items()}
        for group, variables in by_draw.items()
    }
    groups["observed_data"] = {"positive": description.records.positive[fitted]}
    coords = {"record": np.flatnonzero(fitted), "place": list(place_names_of(description.scenario))}
    dims = {"positive": ["record"]} | {name: ["place"] for name in effects}
    with warnings.catch_warnings():
        # ArviZ takes more chains than draws for a sign that the axes were swapped.
        warnings.filterwarnings("ignore", "More chains|Found chain dimension to be longer")
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, coords=coords, dims=dims)
        return arviz.from_dict(groups, coords=coords, dims=dims)
