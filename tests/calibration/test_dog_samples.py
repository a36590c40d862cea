"""Records of farms, and of the dogs that no round reaches. All are synthetic."""

import jax
import numpy as np
import pytest
from scipy import special

import jaxecho as je
from jaxecho.calibration.design import hosts_of
from jaxecho.calibration.observations.dog_samples import kind_and_animals
from jaxecho.calibration.predicting import implied
from jaxecho.numerics.clusters import any_positive
from jaxecho.study.reading import read_study
from jaxecho.transmission.conditioning.weights import Weights

DOSING = {"kind": "dose-dogs", "every": 0.25, "start": 0, "coverage": 0.9}


def study(hosts, columns=(), **tables):
    records = {"year": [3] * len(hosts), "host": hosts, "positive": range(5, 5 + len(hosts))}
    records = {name: list(column) for name, column in records.items()}
    return {
        "surveys": {"records": records | {"tested": [50] * len(hosts), **dict(columns)}},
        "analysis": {"default_priors": False},
        "dogs": {"count": 200, "model": "CS"},
        "sheep": {"count": 2000, "slaughter_ages": [3]},
        "history": [DOSING],
        **tables,
    }


def groups(*names):
    return [{"name": name, "share": 1 / len(names)} for name in names]


def simulated_farms(share, dogs, correlation, sensitivity, specificity, farms=200_000):
    generator = np.random.default_rng(0)
    weight = 1 / correlation - 1
    tested = int(dogs) + (generator.random(farms) < dogs % 1)
    infected = generator.binomial(
        tested, generator.beta(share * weight, (1 - share) * weight, farms)
    )
    found = generator.binomial(infected, sensitivity)
    return np.mean(found + generator.binomial(tested - infected, 1 - specificity) > 0)


def test_the_chance_for_a_farm_agrees_with_simulation(x64):
    cases = [(0.2, 1, 0.5, 0.8, 0.9), (0.1, 3.4, 0.3, 0.7, 0.97), (0.05, 30, 0.9, 1, 1)]
    cases += [(0.3, 6, 1e-6, 0.6, 1)]
    simulated = [simulated_farms(*case) for case in cases]
    np.testing.assert_allclose(jax.jit(any_positive)(*np.transpose(cases)), simulated, atol=0.004)


@pytest.mark.slow
def test_unreached_dogs_are_like_a_group_that_is_never_dosed(x64):
    """In group b, the share that dosing misses is that of group c, which has no dosing."""
    hosts = ["dog", "farm", "b", "unreached b dogs", "c", "unreached dog", "a", "c farm"]
    tables = study(
        hosts,
        {"dogs_per_farm": ["", 2.5, "", "", "", "", "", ""]},
        dog_group=[g | {"access": 1 + 2 * (g["name"] == "a")} for g in groups("a", "b", "c")],
        history=[DOSING | {"groups": ["b"], "unreached": 0.25}],
        farms={"dogs_per_farm": 4, "correlation": 0.4},
        tests={"dog": {"sensitivity": 0.7, "specificity": 0.95}},
    )
    drawn = implied(je.records_posterior(tables)._density, np.zeros((1, 3)))
    dog, _, b, unreached_b, c, unreached, a, _ = drawn.infected[0]
    assert unreached_b == pytest.approx(c, rel=0.02) and c > 1.5 * b
    assert unreached == pytest.approx((a + 1.25 * c) / 2.25, rel=0.02)
    (farms,) = (
        batch["chance"][0] for batch in drawn.distributions if batch.get("chance", a).size == 2
    )
    simulated = simulated_farms(dog, 2.5, 0.4, 0.7, 0.95), simulated_farms(c, 4, 0.4, 1, 1)
    np.testing.assert_allclose(farms, simulated, atol=0.004)


@pytest.mark.parametrize(
    ("host", "group", "meaning"),
    [
        ("Predios", "", ("farm", "dog")),
        ("养殖户", "", ("farm", "dog")),
        ("household", "owned", ("farm", "owned")),
        ("undosed dogs", "", ("unreached", "dog")),
        ("perros no desparasitados", "", ("unreached", "dog")),
        ("未驱虫犬", "", ("unreached", "dog")),
        ("unreached dog", "owned", ("unreached", "owned")),
        ("farm", "", ("", "farm dogs")),
    ],
)
def test_hosts_are_understood_and_a_group_keeps_its_name(host, group, meaning):
    scenario = read_study(study(["dog"], dog_group=groups("owned", "farm dogs"))).scenario
    records = je.read_records({"host": [host], "group": [group], "positive": [1], "tested": [9]})
    assert kind_and_animals(hosts_of(records, scenario)[0]) == meaning


def test_a_table_may_be_all_of_farms():
    table = {"year": [1], "farms tested": [40], "farms positive": [7], "perros por predio": [3]}
    records = je.read_records(table, host="farm")
    assert (records.tested[0], records.positive[0], records._dogs_per_farm[0]) == (40, 7, 3)


@pytest.mark.parametrize(
    ("tables", "error"),
    [
        (study(["dog", "farm"]), "row 2.*needs the mean number of dogs"),
        (study(["dog"], {"dogs_per_farm": [2]}), "its host is not farms"),
        (study(["farm"], {"dogs_per_farm": [120]}), "not their total"),
        (study(["farm"], {"dogs_per_farm": [2], "age": [1]}), "farms have no age"),
        (study(["dog"], farms={"dogs_per_farm": 2}), "no record is of farms"),
        (study(["unreached dog"], {"days_since_dosing": [30]}), "have no days since dosing"),
        (study(["farm dog"]), "'farm dog' is not known"),
        (study(["undosed sheep"]), "'undosed sheep' is not known"),
    ],
)
def test_bad_records_are_refused(tables, error):
    with pytest.raises(je.InputError, match=error):
        read_study(tables)


def test_runs_are_weighted_by_the_chance_for_a_farm(x64):
    row = {"year": 3, "host": "dog", "positive": 20, "tested": 50, "test": "t", "expected": 0.2}
    records = {"survey_sd": 0, "tests": [{"name": "t"}], "rows": [row | {"dogs_per_farm": 4}]}
    scenario = read_study(study(["dog"])).scenario
    with pytest.raises(je.InputError, match=r"records\.farm_correlation is missing"):
        scenario.replace(records=records)
    findings = scenario.replace(records=records | {"farm_correlation": 0.3}).records
    weights = object.__new__(Weights)
    weights.values = {key: np.array([value]) for key, value in findings.values().items()}
    scored = weights._log_likelihood(findings.rows[0], np.array([0.1, 0.2]), np.zeros(2, int))
    chances = np.array(
        [
            1 - special.beta(a, 7 / 3 - a + 4) / special.beta(a, 7 / 3 - a)
            for a in (0.7 / 3, 1.4 / 3)
        ]
    )
    np.testing.assert_allclose(scored, 20 * np.log(chances) + 30 * np.log1p(-chances))
    assert weights.is_proof(findings.rows[0]).all()
