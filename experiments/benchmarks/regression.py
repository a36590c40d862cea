"""Time MP/1 with flocks on one core: against glmmTMB, and as the flocks grow. Data are synthetic.

The peer needs R with glmmTMB. Both sides start from a table in memory, and give standard errors.
With --larger, surveys of up to 5,000 flocks are timed too.
"""

import resource
import sys
from functools import partial
from pathlib import Path

from harness import PEERS, SHEEP, against_peer, first_and_steady, has_r, peer, pin_to_one_core

import jaxecho as je

sys.path.append(str(Path(__file__).parents[1]))
from flocks_coverage import draw, survey_of

FORMULA = "rate_scale ~ sex + dogs + (1 | flock)"


def timed(survey: je.Survey, repeats: int) -> tuple[float, float]:
    fit = partial(je.fit, survey, "MP/1", formulas=FORMULA)
    times = first_and_steady(fit, repeats)
    assert fit().status == "converged"
    return times


if __name__ == "__main__":
    pin_to_one_core()
    file = Path(SHEEP).with_name("synthetic_flocks.csv")
    theirs = (
        peer("Rscript", PEERS / "flocks_glmmtmb.R", file)["seconds"] if has_r("glmmTMB") else None
    )
    more, ours = timed(je.read_survey(file, covariates=["sex", "dogs", "flock"]), 11)
    against_peer("a regression with 50 flocks, against glmmTMB", ours, theirs, more)
    for flocks in (50, 500, 5000) if "--larger" in sys.argv else ():
        more, steady = timed(survey_of(draw(0, flocks, 20)), 3)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{flocks:,} flocks of 20: {steady:.2f} s, {more:.1f} s compiling, {megabytes:.0f} MB"
        )
