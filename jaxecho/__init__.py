"""Parasite surveys and transmission in JAX.

The names below are the whole public interface. Each is imported on first use, so importing the
package is instant, changes no JAX setting and starts no backend.
"""

import importlib
from typing import TYPE_CHECKING

_HOMES = {
    "InputError": "errors",
    "Estimate": "estimate",
    "Bootstrap": "inference.bootstrap",
    "bootstrap": "inference.bootstrap",
    "Comparison": "inference.compare",
    "compare": "inference.compare",
    "Fit": "inference.fit",
    "fit": "inference.fit",
    "goodness_of_fit": "inference.goodness",
    "profile": "inference.profile",
    "likelihood_ratio_test": "inference.ratio_test",
    "residuals": "inference.residuals",
    "Model": "models.base",
    "share_pooled_count": "models.fertility",
    "model": "models.registry",
    "published_scheme": "models.shot_noise.published",
    "summarise": "surveys.descriptive",
    "read_survey": "surveys.reading.read",
    "Survey": "surveys.survey",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    from jaxecho.errors import InputError as InputError
    from jaxecho.estimate import Estimate as Estimate
    from jaxecho.inference.bootstrap import Bootstrap as Bootstrap
    from jaxecho.inference.bootstrap import bootstrap as bootstrap
    from jaxecho.inference.compare import Comparison as Comparison
    from jaxecho.inference.compare import compare as compare
    from jaxecho.inference.fit import Fit as Fit
    from jaxecho.inference.fit import fit as fit
    from jaxecho.inference.goodness import goodness_of_fit as goodness_of_fit
    from jaxecho.inference.profile import profile as profile
    from jaxecho.inference.ratio_test import likelihood_ratio_test as likelihood_ratio_test
    from jaxecho.inference.residuals import residuals as residuals
    from jaxecho.models.base import Model as Model
    from jaxecho.models.fertility import share_pooled_count as share_pooled_count
    from jaxecho.models.registry import model as model
    from jaxecho.models.shot_noise.published import published_scheme as published_scheme
    from jaxecho.surveys.descriptive import summarise as summarise
    from jaxecho.surveys.reading.read import read_survey as read_survey
    from jaxecho.surveys.survey import Survey as Survey
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxecho' has no attribute '{name}'")
        return getattr(importlib.import_module(f"jaxecho.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
