"""The JSON of `jaxecho extinction`."""

from jaxecho.extinction.chain import DogSheepChain
from jaxecho.extinction.gillespie import ExtinctionTimes, mean_and_quantiles
from jaxecho.extinction.law import LEVELS, ExtinctionLaw
from jaxecho.extinction.process import caveats_of, definition_of_population
from jaxecho.replicates.runner import fingerprint
from jaxecho.storage.documents import JsonObject, document, fields


def extinction_document(
    law: ExtinctionLaw, simulated: ExtinctionTimes | None, seed: int
) -> JsonObject:
    population = law.population
    body: JsonObject = {
        **fields(population, "types start"),
        **fields(
            law, "regime irreducible gumbel_applies statement probability decay_rate spectral_gap"
        ),
        "notes": caveats_of(population),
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
        body["gumbel"] = fields(gumbel, "location scale mean") | {
            "quantiles": gumbel.quantile(LEVELS)
        }
    if simulated is not None:
        mean, *quantiles = mean_and_quantiles(simulated)
        body["simulated"] = {
            "replicates": simulated.times.size,
            "mean": mean,
            "quantiles": quantiles,
        }
        body["simulated"] |= fields(simulated, "stopped most_individuals most_events")
    return document(
        "extinction", body, seed=seed, input_hash=fingerprint(definition_of_population(population))
    )


def _chain(chain: DogSheepChain) -> JsonObject:
    record = fields(chain, "dogs sheep threshold") | {"equilibrium": chain.equilibrium()}
    if chain.threshold < 1:
        record["mean_births"], record["mean_square_births"] = chain.birth_moments()
        record["parting_bound"] = chain.parting_bound()
        record["parting_bound_with_initial"] = chain.parting_bound(count_initial=True)
    return record
