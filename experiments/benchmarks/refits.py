"""Time one bootstrap refit against TMB (MP/ztnb) and SciPy (PT).

Usage: python refits.py [SURVEY]

The surveys are synthetic. A real one, with the columns age and count, is also timed against TMB.
The TMB peer needs R with the packages TMB, RcppEigen and actuar. The peers only resample and refit;
our "simulate" also draws and tallies each survey.
"""

import sys
from functools import partial

from harness import DOGS, PEERS, SHEEP, first_and_steady, peer, pin_to_one_core, seconds

import jaxecho as je

REPLICATES = 2000


def report(name: str, file: str, peer_name: str, peer_ms: float) -> None:
    survey = je.read_survey(file)
    compiling = seconds(je.fit, survey, name)
    fit = je.fit(survey, name)
    print(f"{name}, {survey.hosts:,} hosts: {peer_name} takes {peer_ms:.1f} ms a refit.")
    for method in ("resample", "simulate"):
        bootstrap = partial(je.bootstrap, fit, replicates=REPLICATES, method=method)
        more, steady = first_and_steady(bootstrap)
        ours = 1000 * steady / REPLICATES
        print(
            f"  {method}: {ours:.3f} ms, {peer_ms / ours:.0f} times faster. Compiling, once: "
            f"{compiling + max(more, 0):.1f} s. {bootstrap().status_counts}",
            flush=True,
        )


if __name__ == "__main__":
    pin_to_one_core()
    for file in (SHEEP, *sys.argv[1:]):
        tmb = peer("Rscript", PEERS / "compound_refit.R", file)["tmb_ms_per_refit"]
        report("MP/ztnb", file, "TMB", tmb)
    scipy = peer(sys.executable, PEERS / "shot_noise_refit.py", DOGS)["scipy_ms_per_refit"]
    report("PT", DOGS, "SciPy", scipy)
