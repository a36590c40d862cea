"""PT, CS and GL on the worms of 114 coyotes (Sugden and others, 2023).

Usage: python gamma_lives.py SURVEY

doi:10.1371/journal.pone.0290755. The survey is not distributed here; SURVEY is a file of its ages
and counts. The likelihood of GL is also given at fixed numbers of stages, from PT's one upwards.
"""

import sys

import jaxecho as je

STAGES = (0.25, 1, 4, 16, 64)


def row(label: str, fit: je.Fit) -> str:
    return f"| {label} | {fit.log_likelihood:.2f} | {fit.aic:.1f} | {fit.status} | {fit.reason} |"


def main() -> None:
    survey = je.read_survey(sys.argv[1])
    comparison = je.compare(survey, ["PT", "CS", "GL"])
    print(f"{survey.hosts} hosts, the youngest aged {survey.age.min():g} years.\n")
    print("| model | log-likelihood | AIC | verdict | reason |\n|---|---|---|---|---|")
    for fit in comparison:
        print(row(fit.name, fit), flush=True)
    for stages in STAGES:
        print(row(f"GL, with stages = {stages}", je.fit(survey, "GL", fixed={"stages": stages})))
    print(je.likelihood_ratio_test(comparison["PT"], comparison["GL"]))


if __name__ == "__main__":
    main()
