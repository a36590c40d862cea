"""The summaries of the synthetic surveys, each checked against the published one."""

import numpy as np
import synthetic
from published_numbers import Table, check

import jaxecho as je

SUMMARIES = {
    "hosts": lambda age, count: age.size,
    "mean age": lambda age, count: age.mean(),
    "lower quartile of age": lambda age, count: np.quantile(age, 0.25),
    "median age": lambda age, count: np.median(age),
    "upper quartile of age": lambda age, count: np.quantile(age, 0.75),
    "oldest": lambda age, count: age.max(),
    "prevalence": lambda age, count: np.mean(count > 0),
    "share of the infected with up to 10": lambda age, count: np.mean(count[count > 0] <= 10),
    "share of the infected with over 30": lambda age, count: np.mean(count[count > 0] > 30),
    "share of the infected with up to 1,000": lambda age, count: np.mean(count[count > 0] <= 1000),
    "mean log count of the infected": lambda age, count: np.log(count[count > 0]).mean(),
    "largest count": lambda age, count: count.max(),
}
PUBLISHED = {
    ("sheep", "Kazakhstan"): "2505 2.037 1 2 3 8 0.363 0.774 0.041 - - 64",
    ("sheep", "Jordan"): "832 2.267 0.5 1 4 10 0.293 0.672 0.094 - - 80",
    ("dogs", "Kazakhstan"): "606 3.133 - - - - 0.231 - - 0.864 4.503 150000",
    ("dogs", "Tunisia"): "140 4.630 - - - - 0.271 - - 0.868 3.826 67000",
    ("dogs", "China"): "371 4.237 - - - - 0.084 - - 0.903 3.322 20000",
}


def column(name: tuple[str, str], survey: je.Survey) -> list[str]:
    """The published summaries. It is an error if the stand-in's do not round to them."""
    cells = PUBLISHED[name].split()
    for (summary, of), published in zip(SUMMARIES.items(), cells, strict=True):
        if published != "-":
            check(f"{summary} of {name}", published, of(survey.age, survey.count))
    for (lower, upper), published in synthetic.DESIGNS[name].infected.items():
        infected = np.sum(survey.count[(lower < survey.age) & (survey.age <= upper)] > 0)
        check(f"infected {name} aged {lower} to {upper}", str(published), infected)
    return [cell.strip("-") for cell in cells]


def main() -> dict[str, Table]:
    columns = [column(name, synthetic.stand_in(*name)) for name in PUBLISHED]
    header = ["summary", *(f"{host}, {country}" for host, country in PUBLISHED)]
    return {"stand-ins": Table(header, zip(SUMMARIES, *columns, strict=True))}
