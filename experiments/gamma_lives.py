"""PT, CS and GL on the worms of 114 coyotes (Sugden and others, 2023).

Usage: python gamma_lives.py SURVEY

doi:10.1371/journal.pone.0290755. The survey is not distributed here; SURVEY is a file of its ages
and counts. The likelihood of GL is also given at fixed numbers of stages, from PT's one upwards.
"""

import sys

from manual_tables import VALIDATION, write_table

import jaxecho as je

STAGES = (0.25, 1, 4, 16, 64)


def main() -> None:
    survey = je.read_survey(sys.argv[1])
    comparison = je.compare(survey, ["PT", "CS", "GL"])
    print(f"{survey.hosts} hosts, the youngest aged {survey.age.min():g} years.\n")
    rows = [
        [fit.name, f"{fit.log_likelihood:.2f}", f"{fit.aic:.1f}", f"`{fit.status}`"]
        for fit in comparison
    ]
    write_table(VALIDATION, "gamma lives", ("model", "log-likelihood", "AIC", "verdict"), rows)
    for stages in STAGES:
        fit = je.fit(survey, "GL", fixed={"stages": stages})
        print(f"GL with {stages} stages: {fit.log_likelihood:.2f}, {fit.status}", flush=True)
    print(je.likelihood_ratio_test(comparison["PT"], comparison["GL"]))


if __name__ == "__main__":
    main()
