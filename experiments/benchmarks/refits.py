"""Time one bootstrap refit against TMB (MP/ztnb) and SciPy (PT), on synthetic surveys.

The TMB peer needs R with the packages TMB, RcppEigen and actuar.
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
    more, steady = first_and_steady(partial(je.bootstrap, fit, replicates=REPLICATES))
    ours = 1000 * steady / REPLICATES
    print(
        f"{name}: {ours:.3f} ms a refit; {peer_name} {peer_ms:.1f} ms; {peer_ms / ours:.0f} times "
        f"faster. Compiling, once: {compiling + max(more, 0):.1f} s. "
        f"{je.bootstrap(fit, replicates=REPLICATES).status_counts}"
    )


if __name__ == "__main__":
    pin_to_one_core()
    report(
        "MP/ztnb",
        SHEEP,
        "TMB",
        peer("Rscript", PEERS / "compound_refit.R", SHEEP)["tmb_ms_per_refit"],
    )
    report(
        "PT",
        DOGS,
        "SciPy",
        peer(sys.executable, PEERS / "shot_noise_refit.py", DOGS)["scipy_ms_per_refit"],
    )
