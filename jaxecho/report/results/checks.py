"""Goodness of fit, residuals, profiles and joint regions."""

import math
from collections.abc import Iterator, Sequence

from jaxecho.inference.checks.goodness import Check, GoodnessOfFit, verdict_in_words
from jaxecho.inference.checks.profile import Profile
from jaxecho.inference.checks.residuals import Residuals
from jaxecho.inference.refits.region import Region
from jaxecho.report.figures import MOST_PANELS, Picture, panel, picture_of
from jaxecho.report.presentation import Analysis, Presentation, Tables, presents
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.tables import columns_of


def _goodness(result: GoodnessOfFit) -> JsonObject:
    def tested(check: Check) -> JsonObject:
        return {"observed": check.observed, "p_value": check.p_value}

    def predicted(check: Check) -> JsonObject:
        return {"observed": check.observed, "predicted": check.predicted}

    classes = {
        label: {
            "hosts": checks.hosts,
            "strata": checks.strata,
            "chi_square": tested(checks.chi_square),
            "absolute_error": tested(checks.absolute_error),
            "prevalence": predicted(checks.prevalence),
            "mean_log_burden": predicted(checks.mean_log_burden),
        }
        for label, checks in result.classes.items()
    }
    return {
        "p_value": result.p_value,
        "replicates": result.replicates,
        "failed": result.failed,
        "classes": classes,
    }


@presents(GoodnessOfFit)
class _GoodnessOfFit(Presentation):
    def answer(self, result: GoodnessOfFit) -> Iterator[str]:
        yield f"Goodness of fit of {result.fit.name}: {verdict_in_words(result)}"

    def method(self, result: GoodnessOfFit) -> str:
        return (
            f"Fit was tested by χ² within age classes, against {result.replicates:,} simulated "
            "and refitted surveys."
        )

    def tables(self, result: GoodnessOfFit) -> Tables:
        rows = (
            {
                "age": age,
                "check": name,
                "observed": check.observed,
                "p_value": check.p_value,
                "predicted": check.predicted,
            }
            for age, checks in result.classes.items()
            for name, check in fields(
                checks, "chi_square absolute_error prevalence mean_log_burden"
            ).items()
        )
        return {"goodness": columns_of(rows)}

    def pictures(self, result: GoodnessOfFit, beside: Sequence[object]) -> Iterator[Picture]:
        tested = [age for age, c in result.classes.items() if not math.isnan(c.chi_square.observed)]
        if panels := [panel("reference_distribution", result, age) for age in tested]:
            caption = "χ² by age class. A line far to the right of its histogram shows a poor fit."
            yield Picture("goodness", caption, panels[-MOST_PANELS:])

    def add_to(self, result: GoodnessOfFit, analysis: Analysis) -> None:
        analysis.fits[result.fit]["goodness_of_fit"] = _goodness(result)


@presents(Residuals)
class _Residuals(Presentation):
    def tables(self, result: Residuals) -> Tables:
        return {"residuals": {"line": result.line, "residual": result.values}}

    def pictures(self, result: Residuals, beside: Sequence[object]) -> Iterator[Picture]:
        yield picture_of(
            result, "residuals", "If the model is right, the residuals follow the line."
        )

    def add_to(self, result: Residuals, analysis: Analysis) -> None:
        analysis.fits[result.fit]["residuals"] = {"line": result.line, "values": result.values}


@presents(Profile)
class _Profile(Presentation):
    def tables(self, result: Profile) -> Tables:
        return {"profile": {result.name: result.values, "log_likelihood": result.log_likelihood}}

    def pictures(self, result: Profile, beside: Sequence[object]) -> Iterator[Picture]:
        yield picture_of(result, "profile", f"The profile likelihood of {result.name}.")

    def add_to(self, result: Profile, analysis: Analysis) -> None:
        profiles = analysis.fits[result.fit].setdefault("profiles", {})
        profiles[result.name] = fields(result, "lower upper notes values log_likelihood")


@presents(Region)
class _Region(Presentation):
    def tables(self, result: Region) -> Tables:
        return {"region": dict(zip(result.names, result.boundary.T, strict=True))}

    def pictures(self, result: Region, beside: Sequence[object]) -> Iterator[Picture]:
        yield picture_of(result, "region", "The joint 95% region, with the bootstrap refits.")

    def add_to(self, result: Region, analysis: Analysis) -> None:
        region = {"names": result.names, "correlation": result.correlation}
        analysis.latest.setdefault("regions", []).append(region | {"boundary": result.boundary})
