"""Time one bootstrap refit against TMB (MP/ztnb) and SciPy (PT).

Usage: python refits.py [SURVEY]

It writes its rows of the manual's table of peers, where SURVEY is the one that the manual names.

The surveys are synthetic. A real one, with the columns age and count, is also timed against TMB.
The TMB peer needs R with the packages TMB, RcppEigen and actuar. The peers only resample and refit;
our "simulate" also draws and tallies each survey.
"""

import sys
from functools import partial

from harness import (
    DOGS,
    PEERS,
    SHEEP,
    against_peer,
    duration,
    first_and_steady,
    has_r,
    peer,
    pin_to_one_core,
)

import jaxecho as je

REPLICATES = 2000


def report(work: str, name: str, file: str, peer_ms: float | None) -> None:
    survey = je.read_survey(file)
    compiling, _ = first_and_steady(partial(je.fit, survey, name), repeats=1)
    fit = je.fit(survey, name)
    for method in ("resample", "simulate"):
        bootstrap = partial(je.bootstrap, fit, replicates=REPLICATES, method=method)
        more, steady = first_and_steady(bootstrap)
        ours = steady / REPLICATES
        if method == "resample":
            against_peer(work, ours, peer_ms and peer_ms / 1000, compiling + max(more, 0))
        print(f"  {method}: {duration(ours)}. {bootstrap().status_counts}", flush=True)


def tmb_ms(file: str) -> float | None:
    if not has_r("TMB", "RcppEigen", "actuar"):
        return None
    return peer("Rscript", PEERS / "compound_refit.R", file)["tmb_ms_per_refit"]


if __name__ == "__main__":
    pin_to_one_core()
    report("a bootstrap refit of MP/ztnb, against TMB", "MP/ztnb", SHEEP, tmb_ms(SHEEP))
    for file in sys.argv[1:2]:
        report("the same for a real survey, against TMB", "MP/ztnb", file, tmb_ms(file))
    scipy = peer(sys.executable, PEERS / "shot_noise_refit.py", DOGS)["scipy_ms_per_refit"]
    report("a bootstrap refit of PT, against SciPy", "PT", DOGS, scipy)
