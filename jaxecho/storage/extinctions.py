"""The JSON of `jaxecho extinction`."""

import hashlib
import json
from typing import Any

import jax

from jaxecho.extinction.chain import DogSheepChain
from jaxecho.extinction.gillespie import ExtinctionTimes
from jaxecho.extinction.law import LEVELS, ExtinctionLaw
from jaxecho.storage.documents import document, plain


def extinction_json(law: ExtinctionLaw, simulated: ExtinctionTimes | None, seed: int) -> str:
    population = law.population
    fields = (
        "regime",
        "irreducible",
        "gumbel_applies",
        "statement",
        "probability",
        "decay_rate",
        "spectral_gap",
    )
    body: dict[str, Any] = {
        "types": population.types,
        "start": population.start,
        **{field: getattr(law, field) for field in fields},
        "notes": population.caveats(),
        "left_eigenvector": law.left_eigenvector if law.irreducible else None,
        "right_eigenvector": law.right_eigenvector if law.irreducible else None,
        "constants": law.constants if law.gumbel_applies else None,
        "levels": LEVELS,
        "exact": {"mean": law.mean, "quantiles": law.quantile(LEVELS)},
        "gumbel": None,
        "chain": _chain(population) if isinstance(population, DogSheepChain) else None,
        "simulated": None,
    }
    if law.gumbel_applies:
        gumbel = law.gumbel
        body["gumbel"] = gumbel._asdict() | {
            "mean": gumbel.mean,
            "quantiles": gumbel.quantile(LEVELS),
        }
    if simulated is not None:
        mean, *quantiles = simulated._summary()
        caps = {
            field: getattr(simulated, field)
            for field in ("stopped", "most_individuals", "most_events")
        }
        body["simulated"] = {
            "replicates": simulated.times.size,
            "mean": mean,
            "quantiles": quantiles,
        } | caps
    definition = [
        population.types,
        population.parents,
        population.offspring,
        jax.tree.leaves(population),
        body["chain"],
    ]
    return document(
        body,
        seed=seed,
        input_hash=hashlib.sha256(json.dumps(plain(definition)).encode()).hexdigest(),
    )


def _chain(chain: DogSheepChain) -> dict[str, Any]:
    record = {
        "dogs": chain.dogs,
        "sheep": chain.sheep,
        "threshold": chain.threshold,
        "equilibrium": chain.equilibrium(),
    }
    if chain.threshold < 1:
        record["mean_births"], record["mean_square_births"] = chain.birth_moments()
        record["parting_bound"] = chain.parting_bound()
        record["parting_bound_with_initial"] = chain.parting_bound(count_initial=True)
    return record
