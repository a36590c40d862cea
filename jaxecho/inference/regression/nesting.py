"""Whether one regression's formulas are a special case of another's."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxecho.inference.search.problem import Embedding
from jaxecho.models.regression import parameter_name_in

if TYPE_CHECKING:
    from jaxecho.inference.regression.problem import RegressionProblem


def embedding(
    smaller: "RegressionProblem", larger: "RegressionProblem", law_embedding: Embedding
) -> Embedding | None:
    """Map the smaller regression's parameters to the larger's, if its columns are spanned."""
    narrow, wide = smaller.design, larger.design
    law, wider_law = smaller.template.law, larger.template.law
    names = {name: parameter_name_in(law, name) or "" for name in larger.template.varying}
    varying = {x.parameter for x in narrow.formulas if x.terms or x.offsets or x.flock}
    if "" in names.values() or not varying <= {*names.values()}:
        return None
    if smaller.has_flocks and not (
        larger.has_flocks
        and smaller.template.flock_parameter == names[str(larger.template.flock_parameter)]
        and np.array_equal(narrow.flocks.position, wide.flocks.position)  # type: ignore[union-attr]
    ):
        return None

    # Each of the smaller one's columns, and its offset, from the larger one's and a constant.
    mixtures = {}
    for n, (name, alias) in enumerate(names.items()):
        offset = -wide.survey_matrices[1][:, n]
        if alias in smaller.template.varying:
            offset = offset + narrow.survey_matrices[1][:, smaller.template.varying.index(alias)]
        targets = np.column_stack([offset, narrow.survey_matrices[0][:, narrow.positions(alias)]])
        columns = np.insert(wide.survey_matrices[0][:, wide.positions(name)], 0, 1.0, axis=1)
        mixtures[name] = np.linalg.lstsq(columns, targets, rcond=None)[0]
        if (np.abs(columns @ mixtures[name] - targets) > 1e-7 * (1 + np.abs(targets).max(0))).any():
            return None
        if name in larger.fixed and np.abs(mixtures[name][0]).max() > 1e-7:
            return None  # it is fixed for another reference host

    def embed(values: Mapping[str, float]) -> dict[str, float]:
        coefficients, shifts = dict[str, float](), {}
        for name, alias in names.items():
            estimates = [values[narrow.coefficients[n].name] for n in narrow.positions(alias)]
            shifts[name], *rest = mixtures[name] @ [1.0, *estimates]
            wide_names = (wide.coefficients[n].name for n in wide.positions(name))
            coefficients.update(zip(wide_names, rest, strict=True))
        if larger.has_flocks:
            spread = values[smaller.template.names[-1]] if smaller.has_flocks else 0.0
            coefficients[larger.template.names[-1]] = spread
        embedded = law_embedding({name: values[name] for name in law.parameters})
        model = larger.template.replace(**{name: embedded[name] for name in wider_law.parameters})
        moved = model.law_of_host(shifts, 0.0).parameters
        return coefficients | {name: float(value) for name, value in moved.items()}

    return embed
