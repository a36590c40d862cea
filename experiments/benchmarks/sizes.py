"""How reading and fitting grow with the size of a synthetic survey. Compile time is left out."""

import resource
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import jax
import numpy as np
from harness import first_and_steady, pin_to_one_core, seconds

import jaxecho as je

SHEEP = je.model(
    "MP/ztnb", rate_shape=0.941, rate_scale=0.343, clump_shape=0.351, clump_scale=5.859
)
DOGS = je.model("PT", rate=0.445, log_mean=6.001, log_sd=2.955, decay=8.833)
RNG = np.random.default_rng(0)


def counts(model: je.Model, ages: np.ndarray) -> np.ndarray:
    return np.minimum(np.asarray(model.sample(jax.random.key(0), ages)), 10**7)


def write(path: Path, model: je.Model, rows: int) -> Path:
    ages = RNG.integers(1, 17, rows) / 2
    path.write_text(
        "age,count\n"
        + "\n".join(map("{:g},{}".format, ages.tolist(), counts(model, ages).tolist()))
    )
    return path


def fitting_seconds(survey_of, name: str) -> float:
    return first_and_steady(lambda: je.fit(survey_of(), name), repeats=1)[1]


if __name__ == "__main__":
    pin_to_one_core()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "survey.csv")
        for model in (SHEEP, DOGS):
            reading, survey = (
                seconds(je.read_survey, write(path, model, 10**6)),
                je.read_survey(path),
            )
            fitting = fitting_seconds(
                partial(je.Survey, age=survey.age, count=survey.count), model.name
            )
            print(
                f"A million hosts, {model.name}: read in {reading:.1f} s, fitted in {fitting:.1f} "
                "s",
                flush=True,
            )
        for model in (SHEEP, DOGS):
            for hosts in (5000, 50_000):
                ages = RNG.uniform(0.2, 8, hosts)
                fitting = fitting_seconds(
                    partial(je.Survey, age=ages, count=counts(model, ages)), model.name
                )
                print(
                    f"{hosts:,} different ages, {model.name}: fitted in {fitting:.1f} s", flush=True
                )
        print(
            f"Peak memory so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} "
            "MB"
        )
        for rows in (500_000, 5_000_000):
            reading = seconds(je.read_survey, write(path, SHEEP, rows))
            tracemalloc.start()
            je.read_survey(path)
            print(
                f"{rows:,} rows: read in {reading:.1f} s, "
                f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB",
                flush=True,
            )
            tracemalloc.stop()
