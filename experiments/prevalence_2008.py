"""Heinzmann and Torgerson (2008): Table 1, and Figures 1 and 2 on a synthetic survey."""

import synthetic
from matplotlib.figure import Figure
from plotting import save
from published_numbers import Table, check, checks, from_rounded, size
from scipy import stats

import jaxecho as je


def analyse() -> None:
    survey = synthetic.stand_in("dogs", "Kazakhstan")
    fits = je.compare(survey, ["reversible", "waning", "shifted"])
    print(survey, fits, *fits.tests(), sep="\n\n")
    draws = je.bootstrap(fits["reversible"], replicates=size(1000, 100))

    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    je.plot.prevalence(*fits, age_classes=synthetic.DOG_CUTS, ax=left)
    je.plot.region(draws.region("rate", "loss"), ax=right)
    save(figure, "prevalence_2008")


def p_value(smaller: float, larger: float) -> float:
    return stats.chi2(1).sf(2 * (larger - smaller))


def main() -> dict[str, Table]:
    analyse()
    model = je.published_model("reversible", country="Kazakhstan")
    rows = [
        check("p-value of `waning`", "0.129", *from_rounded(p_value, -325.206, -324.055)),
        check("p-value of `shifted`", "0.264", *from_rounded(p_value, -325.206, -324.583)),
        check("years until a dog is infected", "1.344", *from_rounded(lambda x: 1 / x, model.rate)),
        check(
            "years that an infection lasts",
            "0.436",
            *from_rounded(lambda x: 1 / x, model.loss),
            why="the paper divides by 2.291, where its estimate is 2.297",
        ),
    ]
    return {"2008": checks(rows)}
