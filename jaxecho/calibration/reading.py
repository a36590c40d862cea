"""The tables that describe a programme, in which any number may be left to the records."""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from jaxecho.calibration import defaults
from jaxecho.calibration.defaults import Quantity
from jaxecho.calibration.description import PRESSURE, Description, is_own
from jaxecho.calibration.design import hosts_of, lay_out
from jaxecho.calibration.places import SD, delivery_keys, study_places
from jaxecho.calibration.priors import Prior, read_prior
from jaxecho.calibration.sampling import FEWEST_DRAWS, MOST_DRAWS, Effort
from jaxecho.errors import InputError, suggest
from jaxecho.messages import listed, year_text
from jaxecho.models.parameters import Domain, walk
from jaxecho.settings import Settings
from jaxecho.surveys.reading.words import normalise
from jaxecho.surveys.records import Records
from jaxecho.surveys.survey import Survey
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.measures.base import keys_of, time_between_rounds
from jaxecho.transmission.scenario import laws
from jaxecho.transmission.scenario.parts import livestock_of
from jaxecho.transmission.scenario.reading_control import FIRST_CALENDAR_YEAR, kind_of
from jaxecho.transmission.scenario.reading_hosts import DOG_KEYS, HERD_KEYS, ages_at_slaughter
from jaxecho.transmission.scenario.scenario import Scenario, read_scenario, scenario_in
from jaxecho.transmission.scenario.variations import OFFTAKE, with_values

HOST_TABLES = ("dogs", "sheep", "fertility", "eggs", "dog_group", "herd", "place", "links")
TABLES = (*HOST_TABLES, "history", "tests", "priors", "run")
OPTIONS = ("default_priors", "fit_until", "draws", "acceptance")

_USUAL_RUN = {"years": 20.0, "step": 0.02}
_SHORTEST_STEP = 1 / 400
_LONGEST_HISTORY = 150
_SLAUGHTER_AGES = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0)


_RANGES = {
    Domain.POSITIVE: (0, 1e12),
    Domain.NON_NEGATIVE: (0, 1e12),
    Domain.PROBABILITY: (0, 1),
    Domain.REAL: (-1e12, 1e12),
}


class _Unknowns:
    """Decides for each quantity whether it is given, has a law, or is left to the defaults."""

    def __init__(self, laws: object, use_defaults: bool) -> None:
        if not isinstance(laws, Mapping):
            raise InputError("priors must be a table of keys and values.")
        self.laws, self.use_defaults = _flat(laws), use_defaults
        self.priors: dict[str, Prior] = {}
        self.values: dict[str, float] = {}

    def settle(self, key: str, quantity: Quantity, given: Any = None, path: str = "") -> Any:
        """Its value or its prior's median; None if it has neither."""
        if given is not None and key in self.laws:
            raise InputError(f"{path} is given, and priors has '{key}' too. Keep one.")
        if given is None:
            given, path = self.laws.get(key), f"priors.{key}"
        is_default = given is None
        if is_default:
            has_prior = quantity.prior and (self.use_defaults or quantity.usual is None)
            given = quantity.prior if has_prior else quantity.usual
        if isinstance(given, str) and "(" in given:
            self.priors[key] = read_prior(path, given, quantity.low, quantity.high, is_default)
            given = self.priors[key].at(0.0)
        elif given is not None:
            limits: Any = {"lowest": quantity.low, "highest": quantity.high}
            given = Settings({path: given}, "", [path]).number(
                path, **limits, is_time=quantity.is_time
            )
        self.values[key] = given
        return given

    def fill(self, table: object, path: str, quantities: Mapping[str, Quantity]) -> dict[str, Any]:
        """The table, with a number for each of these quantities."""
        if not isinstance(table, Mapping):
            raise InputError(f"{path} must be a table of keys and values.")
        prefix = path.replace("[", ".").removesuffix("]")
        return dict(table) | {
            name: self.settle(f"{prefix}.{name}", quantity, table.get(name), f"{path}.{name}")
            for name, quantity in quantities.items()
        }

    def refuse_the_unused(self) -> None:
        for key in self.laws.keys() - self.values.keys():
            raise InputError(
                f"priors.{key} is not a quantity of this study. {suggest(key, self.values)}"
            )


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML takes an unquoted `sheep.contact_shape` for a table within a table."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_table = isinstance(value, Mapping)
        flat |= _flat(value, f"{prefix}{key}.") if is_table else {f"{prefix}{key}": value}
    return flat


def _with_priors(
    quantities: Mapping[str, Quantity], laws: Mapping[str, str]
) -> dict[str, Quantity]:
    return {name: own._replace(prior=laws.get(name, own.prior)) for name, own in quantities.items()}


class _Reader:
    def __init__(
        self, top: Settings, records: Records, surveys: Mapping[str, Survey], use_defaults: bool
    ) -> None:
        self.top, self.records, self.surveys = top, records, surveys
        self.unknowns = _Unknowns(top.get("priors", {}), use_defaults)
        self.assumptions: list[str] = []

    def _counted(self, subject: str, quantities: Mapping[str, Quantity]) -> Mapping[str, Quantity]:
        """What a survey of counts can tell is estimated, whether or not the defaults are on."""
        if subject not in self.surveys:
            return quantities
        with_priors = _with_priors(quantities, defaults.WITH_COUNTS[subject]).items()
        return {n: q if n == "mean_lifespan" else q._replace(usual=None) for n, q in with_priors}

    def _with_law(
        self, table: dict[str, Any], path: str, key: str, taken: Sequence[str]
    ) -> tuple[dict[str, Any], dict[str, Quantity]]:
        """A host's table with the law that `key` chooses, and the quantities of both."""
        spelt = laws.spelt_out(table, path, key, taken)
        law = laws.chosen_law(spelt, path, key)
        name, values = laws.law_keys(key, law)[key], laws.parameters_of(law)
        usual = defaults.LIVESTOCK | {"clump_share": defaults.CLUMP_SHARE}
        names = ["contact_shape", *values]
        if key == "model":
            usual = defaults.DOGS.get(name, defaults.DOGS["PT"])
            names = ["mean_lifespan", "log_mean", "log_sd", *values]
        is_users = isinstance(name, laws.UsersLaw)
        known = {n: usual[n] for n in names if n in usual and not (is_users and n in values)}
        quantities = dict(self._counted(path, known))
        for parameter, declaration, _ in walk(law):
            ends = _RANGES[declaration.domain]
            quantities.setdefault(parameter, Quantity(*ends, usual=spelt.get(parameter)))
        if is_users:
            self.assumptions.append(f"A parameter of {name} is estimated only if it has a prior.")
        return table | {key: name}, quantities

    def hosts(self) -> dict[str, Any]:
        top, fill = self.top, self.unknowns.fill
        for name, quantity in defaults.OWN.items():
            self.unknowns.settle(name, quantity)
        dogs = self.unknowns.fill(top.get("dogs"), "dogs", {})
        dogs, of_dogs = self._with_law({"model": "PT"} | dogs, "dogs", "model", DOG_KEYS)
        if "prepatent" not in dogs:
            self.assumptions.append("Dogs start to shed eggs six weeks after they are infected.")
        dogs = {"prepatent": "6 weeks", **dogs}
        groups = top.numbered("dog_group", len(top.tables("dog_group")))
        herds = top.numbered("herd", len(top.tables("herd")))
        fertility = self._counted("fertility", defaults.FERTILITY)
        return {
            "dogs": fill(dogs, "dogs", of_dogs),
            "sheep": self._livestock(top.get("sheep"), "sheep"),
            "fertility": fill(top.get("fertility", {}), "fertility", fertility),
            "eggs": fill(top.get("eggs", {}), "eggs", defaults.EGGS),
            "dog_group": [fill(table, path, defaults.DOG_GROUP) for table, path in groups],
            "herd": [self._livestock(table, path) for table, path in herds],
        }

    def _livestock(self, given: object, path: str) -> dict[str, Any]:
        is_sheep, table = path == "sheep", self.unknowns.fill(given, path, {})
        table, quantities = self._with_law(table, path, "clumps", HERD_KEYS)
        for key in table.keys() & {"contact_scale", "carcass_factor"} if is_sheep else ():
            raise InputError(
                f"sheep.{key} follows from the records, so leave it out. To say what you know, put "
                f"dog_prevalence or {PRESSURE} under [priors]."
            )
        if not is_sheep:
            quantities |= defaults.HERD
            quantities |= {} if "contact_scale" in table else {PRESSURE: defaults.PRESSURE}
        has_ages = bool(table.keys() & {"slaughter_ages", "slaughter_survey"})
        prefix = path.replace("[", ".").removesuffix("]")
        has_offtake = OFFTAKE in table or f"{prefix}.{OFFTAKE}" in self.unknowns.laws
        if has_offtake and table.keys() & {"slaughter_weights", "slaughter_survey"}:
            raise InputError(f"{path} has both an {OFFTAKE} and weights for its ages. Keep one.")
        if has_offtake or not (has_ages or path in self.surveys or not self.unknowns.use_defaults):
            quantities[OFFTAKE] = defaults.OFFTAKE
            table.setdefault("slaughter_ages", _SLAUGHTER_AGES)
        elif not has_ages:
            table |= self._usual_ages(path, table.get("name", path))
        table = {"contact_scale": 1.0} | self.unknowns.fill(table, path, quantities)
        return {key: value for key, value in table.items() if key not in (OFFTAKE, PRESSURE)}

    def _usual_ages(self, path: str, name: str) -> dict[str, Any]:
        if path in self.surveys:
            ages, weights = ages_at_slaughter(self.surveys[path], 0.1)
            self.assumptions.append("The sheep survey is taken to show the ages at slaughter.")
        else:
            sheep = read_scenario("example:kazakhstan").sheep
            ages, weights = np.asarray(sheep.slaughter_ages), np.asarray(sheep.slaughter_weights)
            self.assumptions.append(f"The ages at slaughter of {name} are those of Kazakhstan.")
        return {"slaughter_ages": ages, "slaughter_weights": weights}

    def history(self) -> list[dict[str, Any]]:
        measures = []
        for entry, path in self.top.numbered("history", len(self.top.tables("history"))):
            keys, table = keys_of(kind_of(entry, path)), self.unknowns.fill(entry, path, {})
            if "start" not in table:
                table["start"] = float(self.records.year.min())
                self.assumptions.append(
                    f"{path} is taken to start in year {year_text(table['start'])}, that of the "
                    "first record."
                )
            shares = {
                name: Quantity(0, 1, defaults.HISTORY.get(name, defaults.ANY_SHARE), key.default)
                for name, key in keys.items()
                if key.unit == "share" and (name != "follow_up" or "doses" in table)
                if not isinstance(table.get(name), Mapping)
            }
            measures.append(self.unknowns.fill(table, path, shares))
        return measures

    def tests(self) -> list[str]:
        """A record that names no test has that of its host."""
        given, records = self.unknowns.fill(self.top.get("tests", {}), "tests", {}), self.records
        named = {_test_name(key): key for key in given}
        names = [
            _test_name(test or host) for test, host in zip(records.test, records.host, strict=True)
        ]
        for name in named.keys() - names:
            raise InputError(f"tests.{named[name]} is in no record. {suggest(name, set(names))}")
        perfect = []
        for name in dict.fromkeys(names):
            laws = next((own for word, own in defaults.TESTS.items() if word in name), {})
            table = Settings(given.get(named.get(name, ""), {}), f"tests.{name}", defaults.ACCURACY)
            quantities = _with_priors(defaults.ACCURACY, {} if name in named else laws)
            accuracies = self.unknowns.fill(table.entries, table.path, quantities)
            if accuracies["sensitivity"] + accuracies["specificity"] <= 1:
                raise table.error(
                    "sensitivity", "and specificity add up to 1 or less, so it is no test."
                )
            if name not in named and all(
                accuracies[key] == own.usual for key, own in quantities.items()
            ):
                perfect.append(f"'{name}'" if name in map(_test_name, records.test) else f"{name}")
        if perfect:
            self.assumptions.append(
                f"Tests are taken as perfect for: {listed(perfect)}. Describe them under [tests]."
            )
        return names

    def place_effects(self, scenario: Scenario) -> tuple[str, ...]:
        """Places may differ only in what the records could show."""
        hosts = zip(hosts_of(self.records, scenario), self.records.place, strict=True)
        is_seen = {
            "dog_prevalence": True,
            PRESSURE: any(place and host in livestock_of(scenario) for host, place in hosts),
            "coverage": bool(delivery_keys(scenario, self.unknowns.priors)),
        }
        keys = [key for key in defaults.PLACE_SD if is_seen[key] and scenario.places is not None]
        return tuple(key for key in keys if self.unknowns.settle(SD + key, defaults.PLACE_SD[key]))

    def run(self, history: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
        given, years = self.unknowns.fill(self.top.get("run", {}), "run", {}), self.records.year
        if "initial_dog_prevalence" in given:
            raise InputError("run.initial_dog_prevalence follows from the records. Leave it out.")
        latest = float(years.max())
        for n, table in enumerate(history, 1):
            for key in table.keys() & {"start", "stop"}:
                date = float(
                    Settings(table, f"history[{n}]", table).number(key, lowest=-NEVER, is_time=True)
                )
                if np.abs(date - years).max() > _LONGEST_HISTORY:
                    kind = "calendar years" if latest >= FIRST_CALENDAR_YEAR else "the same count"
                    raise InputError(
                        f"history[{n}].{key} is {date:g}, but the records run from "
                        f"{years.min():g} to {years.max():g}. Use {kind} for both."
                    )
                latest = max(latest, date)
        if isinstance(given.get("present"), Real) and given["present"] < years.max():
            raise InputError(f"run.present is before the last record, of year {years.max():g}.")
        return _USUAL_RUN | {"present": latest} | given


def _test_name(text: str) -> str:
    return {"dogs": "dog"}.get(name := normalise(str(text)).replace(" ", "_"), name)


def effort_in(options: Settings) -> Effort:
    usual = Effort()
    return Effort(
        options.whole("draws", FEWEST_DRAWS, MOST_DRAWS, usual.draws),
        float(options.number("acceptance", usual.acceptance, lowest=0.6, highest=0.99)),
    )


def describe_programme(
    tables: Mapping[str, Any],
    records: Records,
    surveys: Mapping[str, Survey],
    options: Settings,
    folder: Path = Path(),
) -> Description:
    default_priors = options.flag("default_priors", True)
    fit_until = options.number("fit_until", NEVER, lowest=-NEVER)
    reader = _Reader(Settings(tables, "", TABLES), records, surveys, default_priors)
    filled: dict[str, Any] = reader.hosts() | {"history": reader.history()}
    filled["place"] = study_places(reader.top, records, folder, reader.assumptions)
    filled["links"] = tables.get("links")
    filled["run"], tests, unknowns = reader.run(filled["history"]), reader.tests(), reader.unknowns
    if "step" not in tables.get("run", {}):
        finest = scenario_in(folder, filled | {"run": filled["run"] | {"step": _SHORTEST_STEP}})
        rounds = filter(None, map(time_between_rounds, finest.history))
        filled["run"]["step"] = min([_USUAL_RUN["step"], *rounds])
    offtakes = {key: value for key, value in unknowns.values.items() if key.endswith(OFFTAKE)}
    scenario = with_values(scenario_in(folder, filled), offtakes)
    place_effects = reader.place_effects(scenario)
    unknowns.refuse_the_unused()

    lay_out(records, scenario)  # for its errors, which name a line
    fitted = records.year <= fit_until
    if not fitted.any():
        raise options.error(
            "fit_until", f"is before the first record, of year {records.year.min():g}."
        )
    positives = np.nansum([records.positive[fitted], records.cysts[fitted]])
    if not positives and not any(survey.infected for survey in surveys.values()):
        which = "record" if fitted.all() else "record up to fit_until"
        raise InputError(
            f"{records._origins[0].source}: no {which} has a positive animal, so the records "
            "say nothing of transmission. Add a survey from a time when the parasite was there."
        )
    if surveys:
        reader.assumptions.append("Surveys of counts are taken to be from before any control.")
    known = {k: v for k, v in unknowns.values.items() if is_own(k) and k not in unknowns.priors}
    for key in known.keys() & {"dog_prevalence", PRESSURE}:
        if known[key] == 0 or (key, known[key]) == ("dog_prevalence", 1):
            raise InputError(f"priors.{key} cannot be {known[key]:g}.")
    if not unknowns.priors:
        raise InputError("Every quantity is fixed, so there is nothing to estimate.")
    assumptions = tuple(reader.assumptions)
    return Description(
        records,
        surveys,
        scenario,
        unknowns.priors,
        known,
        tests,
        fitted,
        assumptions,
        place_effects,
    )
