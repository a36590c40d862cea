"""A fitted model."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from jaxecho.inference.result import Fit, has_maximum, interval_kind_of
from jaxecho.messages import Message
from jaxecho.models.fertility import Fertility
from jaxecho.report.figures import Picture, picture_of
from jaxecho.report.sections import Section
from jaxecho.report.topics import estimates
from jaxecho.report.view import Tables, View
from jaxecho.storage.saved_fits import saved_json
from jaxecho.storage.tables import columns_of


class FitView(View[Fit]):
    def sections(self) -> list[Section]:
        fit = self.result
        return [estimates.section(fit, fit.estimates, interval_kind_of(fit))]

    def answer(self) -> Iterable[str]:
        return estimates.answer(self.result, self.result.estimates)

    def caveats(self) -> Iterator[str]:
        for note in self.result.notes:
            yield Message("common.about", subject=self.result.name, text=note)
        yield Message("fit_report.steady_pressure")

    def methods(self) -> Iterator[str]:
        if interval_kind_of(self.result) == "sandwich":
            yield Message("fit_report.sandwich_method")
        else:
            yield Message("fit_report.wald_method")

    def tables(self) -> Tables:
        return {"estimates": columns_of(estimates.rows(self.result, self.result.estimates))}

    def files(self) -> tuple[Tables, str]:
        return self.tables(), saved_json(self.result)

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        from jaxecho.report.burden_plots import BurdenHistogram

        fit = self.result
        if not has_maximum(fit) or not fit.survey.has_ages:
            return
        traits = fit._problem.template.traits
        if isinstance(fit.model, Fertility):
            yield picture_of(fit, "fertility", Message("fit_report.fertility_caption"))
        elif traits.outcome != "protoscoleces":
            caption = Message("fit_report.prevalence_caption", model=fit.name)
            yield picture_of(fit, "prevalence", caption)
        if traits.possible_results == math.inf and fit.survey.weight is None:
            burdens = BurdenHistogram(fit, None)
            caption = Message("fit_report.burdens_caption", model=fit.name)
            panels = [partial(burdens.draw, age) for age in burdens.classes.labels]
            yield Picture("burdens", caption, panels)
        if "rate_shape" in traits.parameters and not any(
            name.startswith(("rate_shape", "rate_scale")) for name in fit._verdict.lost
        ):
            yield picture_of(fit, "infection_rates", Message("fit_report.rates_caption"))
