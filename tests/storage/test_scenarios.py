"""Any scenario that is accepted survives being written and read."""

import jax
import numpy as np
import pytest
from hypothesis import Phase, assume, example, given, settings
from hypothesis import strategies as st

import jaxecho as je
from jaxecho.storage.scenarios import scenario_toml

# Keys of other tables, and text that TOML must quote or escape.
NAMES = ["age", "every", "lifetime", "lasts", "prepatent", "kind", "count", "season", "from", "to"]
NAMES += ["file", "control", "12", "a.b", 'say "no"', "C:\\x", "Жамбыл", "“é”", "a\r\nb", " #"]
DOGS = {"mean_lifespan": 3, "log_mean": 6, "log_sd": 3}
HERD = {"contact_shape": 1, "contact_scale": 1.5, "clump_shape": 0.4, "clump_scale": 6}
RECORDS = {
    "survey_sd": 0.3,
    "tests": [{"name": "age", "specificity": 0.9}],
    "rows": [
        {"year": 0, "host": "dog", "positive": 0, "tested": 9, "test": "age", "place": "age"},
        {"year": 0, "host": "yak", "positive": 1, "tested": 9, "test": "age", "age": 0.25},
        {"year": 0, "host": "yak", "positive": 1, "tested": 9, "test": "age", "age": 0},
    ],
}
FERTILITY = {"plateau": 0.1, "onset": 0.1, "growth": 1.4}
PRICES = dict.fromkeys(("dose", "vaccination", "cull", "disposal", "removal"), 1)
BARE = {
    "dogs": DOGS | {"model": "CS", "duration": 1},
    "sheep": HERD | {"slaughter_ages": [1, 4]},
    "fertility": FERTILITY,
}


class Tables:
    """Random tables of a scenario. Each optional key is there half of the time."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.present = self.one_of(None, 0, -5, 4.5, 2025)
        names = self.random.permutation(NAMES).tolist()
        self.places, self.groups, self.herds = (
            [names.pop() for _ in range(self.one_of(0, 1, 3))] for _ in range(3)
        )

    def one_of(self, *values):
        return values[self.random.integers(len(values))]

    def some_of(self, **keys):
        return {key: value for key, value in keys.items() if self.one_of(True, False)}

    def several(self, make):
        return [make() for _ in range(self.one_of(1, 2))]

    def share(self):
        return self.one_of(0, 1, 0.5, 1 / 12, self.random.random())

    def time(self):
        return self.one_of("6 weeks", "1 month", 0.25, 1, 0.02 + self.random.random())

    def year(self):
        return self.one_of(0, 1.5, 7) + self.one_of(5, 2025)

    def hosts(self, key, names):
        return self.some_of(**{key: names[self.random.integers(len(names)) :]}) if names else {}

    def measure(self, is_lever=False):
        share = self.share()
        if is_lever:
            share = self.one_of(share, {"to": share}, {"from": 0.25, "to": 1}, [0.5, share])
        elif self.places:
            share = self.one_of(share, {place: self.share() for place in self.places})
        time = self.one_of(self.time(), self.several(self.time)) if is_lever else self.time()
        on_dogs, on_herds = self.hosts("groups", self.groups), self.hosts("herds", self.herds)
        doses = self.some_of(efficacy=self.share(), unreached=self.share())
        lasts = self.one_of(self.time(), "1001 weeks", 1e12)
        course = self.some_of(lasts=lasts, doses=2, interval=self.time(), follow_up=self.share())
        table = self.one_of(
            {"kind": "dose-dogs", "every": time, "coverage": share} | doses | on_dogs,
            {"kind": "remove-dogs", "share": share} | self.some_of(every=time) | on_dogs,
            {"kind": "vaccinate-lambs", "age": time, "coverage": share} | course | on_herds,
            {"kind": "cull-sheep", "age": self.one_of(3, "30 months")} | on_herds,
            {"kind": "dispose-offal", "share": share} | on_herds,
            *([] if is_lever else [{"kind": "import-sheep", "number": self.one_of(0, 2.5)}]),
        )
        return table if isinstance(share, dict) else table | self.hosts("places", self.places)

    def coming(self):
        start = self.year()
        return self.measure() | self.some_of(start=start, stop=start + self.one_of(0, 3.3))

    def past(self):
        return self.measure() | {"start": self.present - 4} | self.some_of(stop=self.present)

    def herd(self):
        months = self.random.random(self.one_of(12, 24)).tolist()
        return (
            HERD
            | {"slaughter_ages": [self.time(), 4]}
            | ({} if self.places else {"count": 300})
            | self.some_of(season=self.one_of("published", months), slaughter_weights=[0, 2])
            | self.some_of(carcass_factor=self.share())
        )

    def stress(self, name):
        change = self.one_of(
            {"unreached": self.share()},
            {"coverage_drop": self.share()},
            {"egg_lifetime": self.time()},
            {"missed_year": self.year()},
            {"imports": 3} | self.some_of(imports_stop=self.year()),
            {"transmission": self.one_of(1, 2)},
        )
        return {"name": name} | change | self.some_of(required=True)

    def plan(self):
        stop = self.one_of(9, {"to": 9}, [8, 9])
        ages = self.some_of(**{"from": self.time(), "to": 3})
        survey = self.some_of(year=[5, 3], dogs=0, sheep=1, ages=ages, dog_sensitivity=1)
        return (
            {"by": 20, "lever": self.several(lambda: self.measure(True) | self.some_of(stop=stop))}
            | self.one_of({}, {"goal": "dog_prevalence", "below": 0.01})
            | self.some_of(budget=1e4, yearly_budget=1e3, share_step=0, year_step=self.time())
            | self.some_of(robust=True, default_stresses=False, surveillance=survey)
            | self.some_of(stress=[self.stress(name) for name in NAMES[:3]])
            | (self.some_of(share_of_places=1, same_everywhere=True) if self.places else {})
        )

    def place(self, name):
        animals = {herd: self.one_of(1, 50) for herd in ("sheep", *self.herds)}
        factors = self.some_of(offal=self.share(), contact=2, reach=self.share())
        return {"name": name, "dogs": 30} | animals | factors

    def scenario(self):
        dogs = DOGS | self.one_of({"model": "PT", "decay": 8}, {"model": "CS", "duration": 0.75})
        span = self.one_of(2, {"from": 1, "to": 3}, {"from": 2, "to": 2})
        people = {"population": 1000, "incidence": span, "delay": span}
        tables = {
            "dogs": dogs | self.some_of(prepatent=self.one_of(0, "6 weeks", 0.1)),
            "sheep": self.herd(),
            "fertility": FERTILITY,
            "records": self.one_of(None, RECORDS),
            "run": {"present": self.present} | self.some_of(burn_in=0, initial_dog_prevalence=1),
            "herd": [
                self.herd() | {"name": name} | self.some_of(fertility=FERTILITY)
                for name in self.herds
            ],
            "dog_group": [
                {"name": name, "share": 1 / len(self.groups)}
                | self.some_of(access=2, mean_lifespan=self.time())
                for name in self.groups
            ],
            "place": [self.place(name) for name in self.places],
            "prices": PRICES | self.some_of(currency=self.one_of(*NAMES), round=0, last_dose=2),
        } | self.some_of(
            eggs={"lifetime": self.one_of(0, self.time())},
            control=self.several(self.coming),
            programme=[{"name": n, "control": self.several(self.coming)} for n in NAMES[-2:]],
            people=people | self.some_of(dalys=span, cost=0),
            plan=self.plan(),
            notes=NAMES[-6:],
        )
        if self.places:
            matrix = self.random.dirichlet([1] * len(self.places), len(self.places))
            links = {key: self.one_of(self.share(), matrix) for key in ("roaming", "trade")}
            tables |= self.some_of(links=self.some_of(**links))
        else:
            tables["dogs"]["count"] = 30
        if self.present is not None and self.one_of(True, False):
            tables["history"] = [self.past(), self.past() | {"stop": None}]
            tables |= self.some_of(carry_on=True, programme=[{"name": "on", "carry_on": True}])
        return tables


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("scenarios") / "scenario.toml"


# A seed cannot be shrunk. The health check for filters fails if few scenarios are accepted.
@settings(max_examples=100, phases=[Phase.explicit, Phase.generate])
@given(tables=st.integers(0, 10**6).map(lambda seed: Tables(seed).scenario()))
@example(
    tables=BARE
    | {"place": [{"name": "age", "dogs": 9, "sheep": 90}]}
    | {"control": [{"kind": "dispose-offal", "share": {"age": 0.5}}]}
)
def test_an_accepted_scenario_survives_writing_and_reading(tables, path):
    try:
        scenario = je.read_scenario(tables)
    except je.InputError:
        assume(False)
    path.write_text(scenario_toml(scenario), "utf-8")
    leaves, structure = jax.tree.flatten(scenario)
    for again in (je.read_scenario(path), scenario.replace()):
        assert jax.tree.structure(again) == structure
        for leaf, original in zip(jax.tree.leaves(again), leaves, strict=True):
            np.testing.assert_allclose(leaf, original, rtol=1e-14)
