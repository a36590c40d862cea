"""Does one piece of work on 1, 2 and 4 devices, and prints over how many its results lay."""

import sys
from unittest import mock

import jax
import numpy as np

import jaxecho as je
from jaxecho.replicates import hardware, sharding

VILLAGE = je.read_scenario("example:kazakhstan_dosing").replace(
    dogs={"count": 30}, sheep={"count": 300}, run={"burn_in": 0, "years": 1, "step": 0.1}
)


def bootstrap():
    fit = je.fit(je.read_survey("example:sheep"), "P/1")
    return je.bootstrap(fit, replicates=650).draws["rate"]


def wide_bootstrap():
    with mock.patch.object(hardware, "is_wide", lambda: True), je.running(memory=32):
        return bootstrap()


def extinction():
    return je.simulate_extinction(je.read_process("example:toxoplasma"), replicates=650).times


WORK = {
    "bootstrap": bootstrap,
    "wide bootstrap": wide_bootstrap,
    "extinction": extinction,
    "simulation": lambda: je.simulate(VILLAGE, replicates=21).series["sheep_prevalence"],
}

if __name__ == "__main__":
    spreads = []
    sharded = sharding._sharded

    def watched(function, devices):
        def run(*arguments):
            results = sharded(function, devices)(*arguments)
            shards = jax.tree.leaves(results)[0].addressable_shards
            spreads.append(len({str(shard.index) for shard in shards}))
            return results

        return run

    sharding._sharded = watched
    for devices in (1, 2, 4):
        with je.running(devices=devices):
            np.save(f"{devices}.npy", WORK[sys.argv[1]]())
        print(max(spreads, default=1))
