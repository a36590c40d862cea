"""The endemic equilibrium, with leading axes if it was mapped by `vmap`."""

from jaxecho.report.view import Tables, View
from jaxecho.storage.documents import JsonObject
from jaxecho.storage.tables import by_place_in_long_form, in_long_form
from jaxecho.transmission.solvers.equilibrium import Equilibrium


class EquilibriumView(View[Equilibrium]):
    def tables(self) -> Tables:
        state = self.result
        places = {"places": by_place_in_long_form(state.by_place)} if state.by_place else {}
        return {"equilibrium": in_long_form(state._asdict() | state.by_host, 0)} | places


def equilibrium_json(state: Equilibrium) -> JsonObject:
    places = {"by_place": state.by_place} if state.by_place else {}
    return state._asdict() | state.by_host | places
