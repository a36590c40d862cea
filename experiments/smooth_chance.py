"""The smooth chance of elimination against the share of simulated runs that eliminate.

Each scenario is compared in every year of its run.
"""

import jax
import numpy as np
from manual_tables import VALIDATION, write_table

import jaxecho as je

REPLICATES = 1000
DOSING = {"kind": "dose-dogs", "every": "6 weeks", "coverage": 0.75}
RUN = {"burn_in": 3, "years": 30, "step": 0.05}


def scenarios() -> dict[str, je.Scenario]:
    district = je.read_scenario("example:kazakhstan").replace(run=RUN, control=[DOSING])
    others = {name: je.read_scenario(f"example:{name}") for name in ("kazakhstan_cs", "places")}
    return {
        "six-weekly dosing": district,
        "dosing twice a year": district.replace(control=[DOSING | {"every": 0.5}]),
        "dosing stopped after 9 years": district.replace(control=[DOSING | {"stop": 9}]),
        "300 dogs": district.replace(dogs={"count": 300}, sheep={"count": 3200}),
        **{
            f"`example:{name}`": other.replace(run=RUN, control=[DOSING])
            for name, other in others.items()
        },
    }


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    years = np.arange(1.0, RUN["years"] + 1)
    chances = jax.jit(
        lambda scenario: jax.lax.map(lambda by: je.chance_of_elimination(scenario, by=by), years)
    )
    rows = []
    for name, scenario in scenarios().items():
        times = je.simulate(scenario, replicates=REPLICATES).elimination.times
        simulated, smooth = (times[:, None] <= years).mean(axis=0), np.asarray(chances(scenario))
        near, worst = np.abs(simulated - 0.9).argmin(), np.abs(smooth - simulated).argmax()
        shares = f"{simulated[near]:.3f}", f"{smooth[near]:.3f}"
        rows.append([name, f"{years[near]:g}", *shares, f"{smooth[worst] - simulated[worst]:+.3f}"])
    header = "scenario", "year", "simulated", "approximation", "largest gap in any year"
    write_table(VALIDATION, "smooth chance", header, rows)


if __name__ == "__main__":
    main()
