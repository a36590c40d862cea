"""The models that have names, and the families that group them."""

from collections.abc import Iterable

from jaxtyping import ArrayLike

from jaxecho.errors import InputError, suggest
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.compound.model import COMPOUND_MODELS, LOGARITHMIC_MODELS
from jaxecho.models.descriptive import DESCRIPTIVE_MODELS
from jaxecho.models.fertility import CYST_MODELS, Fertility
from jaxecho.models.prevalence import PREVALENCE_MODELS, Constant, Shifted
from jaxecho.models.shot_noise.constant import ConstantSurvival
from jaxecho.models.shot_noise.decaying import GammaLived, MassAccumulation, PoissonTransform
from jaxecho.models.two_part import TWO_PART_MODELS
from jaxecho.surveys.survey import Survey

_USUAL = (
    *COMPOUND_MODELS,
    PoissonTransform(),
    MassAccumulation(),
    ConstantSurvival(),
    *DESCRIPTIVE_MODELS,
    *TWO_PART_MODELS,
    *PREVALENCE_MODELS,
    Constant(),
    *CYST_MODELS,
)
_BY_NAME_ONLY = (*LOGARITHMIC_MODELS, GammaLived(), Shifted())
"""In no family or default list, so that those keep their members and their rankings."""
MODELS: dict[str, Model] = {template.name: template for template in (*_USUAL, *_BY_NAME_ONLY)}
FAMILIES = ("compound", "shot-noise", "descriptive", "two-part", "prevalence")


def template(name: str) -> Model:
    """The named model with placeholder parameters."""
    for candidate in MODELS.values():
        if candidate.name.lower() == str(name).lower():
            return candidate
    if name in FAMILIES:
        raise InputError(Message("model.is_family", name=name))
    hint = suggest(str(name), [*MODELS, *FAMILIES])
    raise InputError(Message("model.unknown", name=name, hint=hint))


def expand(names: Iterable[str | Model]) -> list[str | Model]:
    """Replace each family by its members, and drop repeats."""
    chosen: dict[str, str | Model] = {}
    for name in names:
        if isinstance(name, Model):
            chosen[name.name] = name
        elif name.lower() in FAMILIES:
            chosen |= {usual.name: usual.name for usual in _USUAL if usual.family == name.lower()}
        else:
            chosen[template(name).name] = template(name).name
    return list(chosen.values())


def suited_to(survey: Survey) -> list[str]:
    """The names of the usual models of the survey's outcome."""
    outcome = "count" if survey.outcome == "count" else "status"
    suited = [usual for usual in _USUAL if usual.outcome == outcome]
    return [usual.name for usual in suited if survey.has_ages or not usual.needs_ages]


def model(name: str, /, **parameters: ArrayLike) -> Model:
    """Build a model from its name and all of its parameters.

    Args:
        name: Such as "MP/ztnb", "PT" or "reversible".
        **parameters: Their values. Rates are per year, and durations are in years.

    Returns:
        The model.

    Raises:
        InputError: If the name is unknown, or a parameter is missing, unknown or out of its range.

    Examples:
        >>> model("P/ztP", rate=0.3, clump_intensity=4.1)
        model("P/ztP", rate=0.3, clump_intensity=4.1)
    """
    form = template(name)
    if isinstance(form, Fertility) and "hosts" in parameters:
        form = form.by_sheep()
    built = form.replace(**parameters)
    if missing := [needed for needed in built.parameters if needed not in parameters]:
        raise InputError(Message("parameter.missing", model=built.name, names=missing))
    return built
