"""The cache in a user's own process."""

import dataclasses
import functools
import json
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxecho as je
from jaxecho.models.grouped import Grouped
from jaxecho.models.registry import MODELS
from jaxecho.numerics import compiling, release
from jaxecho.numerics.provenance import description_of
from jaxecho.replicates.batches import RowMap
from jaxecho.transmission.measures.dose_dogs import DoseDogs
from tests.support import ROOT

SCRIPT = """
import json, os, jax, jax.numpy as jnp, jaxecho as je

jax.jit(lambda x: x + 1)(1.0)  # JAX has now looked for a cache, and found none.
folder = je.use_cache("cache")
hits = []
jax.monitoring.register_event_listener(lambda name, **_: hits.append(name.endswith("cache_hits")))


class Mine(je.Model):
    rate: float = je.parameter()
    name = "mine"

    def log_prob_of_hosts(self, count, age):
        return jax.scipy.stats.poisson.logpmf(count, {factor} * self.rate * age)

    def sample_hosts(self, key, age):
        return jax.random.poisson(key, {factor} * self.rate * age)


def traces():
    return sorted((path.name, path.stat().st_ino) for path in folder.glob("trace-*"))


model = je.model("reversible", rate=0.5, loss=1.0)
ours = float(model.log_prob(0, 2.0)), model.sample(jax.random.key(0), [1.0] * 20).tolist()
report = dict(ours=ours, traces=traces(), hits=sum(hits))
report |= dict(mine=float(Mine(0.5).log_prob(0, 2.0)), traces_after=traces())
print(json.dumps(report | dict(on_error=os.environ.get("EQX_ON_ERROR"))))
"""


@pytest.mark.slow
def test_a_second_run_is_served_from_disk_but_an_edited_law_is_not(launch, tmp_path, monkeypatch):
    def report(factor):
        (tmp_path / "script.py").write_text(SCRIPT.format(factor=factor))
        out, err = launch("-W", "error", "script.py").communicate(timeout=300)
        assert out, err
        return json.loads(out)

    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    first, second = report(1), report(3)
    assert (first["mine"], second["mine"]) == pytest.approx((-1, -3))
    assert first["ours"] == second["ours"]
    assert first["ours"][0] == pytest.approx(math.log(1 + math.expm1(-3) / 3))
    assert len(first["traces"]) == 2
    assert first["traces"] == first["traces_after"] == second["traces_after"]
    assert (first["hits"], second["hits"] >= 2, second["on_error"]) == (0, True, None)
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["jaxecho_cache"]


class Part(eqx.Module):
    size: float = 1.0


class Dosing(DoseDogs):
    pass


def structure_with(part):
    """A model of ours that holds `part` in a static field."""
    return jax.tree.structure(Grouped((), part, (), ()))


def test_code_that_is_not_ours_is_found_wherever_it_is():
    model = je.model("P/1", rate=1.0)
    scenario = je.read_scenario("example:kazakhstan_dosing")
    dosing = Dosing(**vars(scenario.control[0]))
    impostor = type("DoseDogs", (DoseDogs,), {"__module__": DoseDogs.__module__})
    foreign = {
        "a nested module": jax.tree.structure(eqx.tree_at(jax.tree.leaves, model, [Part()])),
        "a measure": jax.tree.structure(dataclasses.replace(scenario, control=(dosing,))),
        "a class under our name": impostor,
        "a structure in a static field": structure_with(jax.tree.structure(Part())),
        "a static module": structure_with(Part()),
        "a static function": structure_with(lambda x: x),
        "an optimiser": structure_with(optax.adam(0.1)),
        "a closure": RowMap(lambda x: x).in_turn.function,
        "a wrapper of ours": functools.wraps(RowMap.gathered)(lambda: 0),
        "a partial": functools.partial(je.fit, optax.sgd(0.1)),
    }
    assert [name for name, value in foreign.items() if description_of(value)] == []


def test_our_programs_are_told_apart_by_all_their_static_data():
    long, other = np.zeros(5000), np.zeros(5000)
    other[2500] = 1e-12  # which their printed forms leave out
    scenarios = [je.read_scenario(f"example:{name}") for name in ("places", "kazakhstan_control")]
    models = [je.model("P/1", rate=1.0), je.published_model("PT", country="China")]
    ours = [*map(jax.tree.structure, scenarios + models), long, other, 1, 1.0, "1"]
    ours += [RowMap(function).in_turn.function for function in (je.r0, je.equilibrium)]
    descriptions = [description_of(value) for value in ours]
    assert None not in descriptions
    assert len(set(descriptions)) == len(ours)


def test_nothing_of_our_own_is_taken_for_foreign():
    """That would cost no accuracy, but would quietly make commands slower."""
    for name in je.__all__:
        getattr(je, name)
    programs = [p.function for p in compiling._living_programs() if p.portable]
    ours = [function for function in programs if function.__module__.startswith("jaxecho")]
    assert len(ours) > 30
    for model in MODELS.values():
        ours += [jax.tree.structure(model), *model.schemes(), model.scheme_for_zeros()]
    saved = je.load(ROOT / "tests/storage/samples/1/fitted_scenario.json")
    ours += [jax.tree.structure(saved), jax.tree.structure(je.read_scenario("example:strays"))]
    assert [value for value in ours if description_of(value) is None] == []


def test_a_check_that_raises_still_does_with_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_trace_folder", tmp_path)
    monkeypatch.setattr(compiling, "description_of", lambda *_: "as if it were ours")
    root = compiling.program(lambda x: jnp.sqrt(eqx.error_if(x, x < 0, "negative")))
    assert root(np.float32(4)) == 2
    with pytest.raises(Exception, match="negative"):
        root(np.float32(-4)).block_until_ready()
    assert list(tmp_path.iterdir()) == []


def test_the_command_lines_traces_without_checks_are_kept_apart(monkeypatch):
    usual = release.settings()
    monkeypatch.setenv("EQX_ON_ERROR", "nan")
    assert release.settings() != usual


def test_a_folder_that_cannot_be_used_is_refused(tmp_path):
    (tmp_path / "file").touch()
    before = jax.config.jax_compilation_cache_dir
    with pytest.raises(je.InputError, match="cannot be written to"):
        je.use_cache(tmp_path / "file")
    with pytest.raises(je.InputError, match="local folder"):
        je.use_cache(True)
    assert jax.config.jax_compilation_cache_dir == before
