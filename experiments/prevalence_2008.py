"""Heinzmann and Torgerson (2008): Table 1 and Figures 1 and 2, on a synthetic survey."""

import synthetic
from matplotlib.figure import Figure
from plotting import save
from published_numbers import check, needs_records, show, size
from scipy import stats

import jaxecho as je


def main() -> list[str]:
    model = je.published_model("reversible", country="Kazakhstan")
    survey = synthetic.survey(model, synthetic.DOG_AGES)
    fits = je.compare(survey, ["reversible", "waning", "delayed"])
    print(survey, fits, *fits.tests(), sep="\n\n")
    draws = je.bootstrap(fits["reversible"], replicates=size(1000, 100))

    figure = Figure(figsize=(10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    je.plot.prevalence(*fits, age_classes=[0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5], ax=left)
    je.plot.region(draws.region("rate", "loss"), ax=right)
    save(figure, "prevalence_2008")

    return [
        needs_records("rate and loss; log-likelihoods", "0.744, 2.297; −325.206, …"),
        check("p for `waning`, from 2.302 by χ²₁", "0.129", stats.chi2(1).sf(2.302)),
        check("p for `delayed`, from 1.246 by χ²₁", "0.264", stats.chi2(1).sf(1.246)),
        check("years until a dog is infected", "1.344", 1 / model.rate),
        check("years that an infection lasts", "0.436", 1 / model.loss),
    ]


if __name__ == "__main__":
    show(main())
