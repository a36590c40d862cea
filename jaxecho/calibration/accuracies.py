"""A study's `[tests]`: which test each record had, and the priors of its accuracy."""

import dataclasses

from jaxecho.calibration import defaults
from jaxecho.calibration.design import hosts_of
from jaxecho.calibration.observations.dog_samples import kind_and_animals
from jaxecho.calibration.unknowns import Unknowns, as_table
from jaxecho.errors import InputError, suggest
from jaxecho.messages import Message, listed
from jaxecho.settings import Settings
from jaxecho.surveys.reading.words import normalise
from jaxecho.surveys.records import Records
from jaxecho.transmission.scenario.scenario import Scenario


def name_of_test(text: str) -> str:
    return {"dogs": "dog"}.get(name := normalise(str(text)).replace(" ", "_"), name)


def names_of_tests(records: Records, scenario: Scenario) -> list[str]:
    """A record that names no test has that of its host, or of the dogs that it samples."""
    samples = zip(map(kind_and_animals, hosts_of(records, scenario)), records.host, strict=True)
    hosts = [dogs if kind else written for (kind, dogs), written in samples]
    return [name_of_test(test or host) for test, host in zip(records.test, hosts, strict=True)]


def settle_accuracies(
    entries: object, names: list[str], records: Records, unknowns: Unknowns
) -> list[str]:
    """Give the tests of these names their values or priors. Returns what had to be assumed."""
    tables = as_table(entries, "tests")
    headings = {name_of_test(heading): heading for heading in tables}
    for name in headings.keys() - names:
        key, hint = f"tests.{headings[name]}", suggest(name, set(names))
        raise InputError(Message("study_file.unused_test", key=key, hint=hint))
    perfect = []
    for name in dict.fromkeys(names):
        table = Settings(tables.get(headings.get(name, ""), {}), f"tests.{name}", defaults.ACCURACY)
        matches = (laws for word, laws in defaults.TESTS.items() if word in name)
        priors = {} if name in headings else next(matches, {})
        keys = {
            n: dataclasses.replace(k, prior=priors.get(n)) for n, k in defaults.ACCURACY.items()
        }
        accuracies = unknowns.fill(table.entries, table.path, keys)
        if accuracies["sensitivity"] + accuracies["specificity"] <= 1:
            raise table.refusal("sensitivity", "study_file.useless_test")
        if name not in headings and all(accuracies[n] == key.usual for n, key in keys.items()):
            perfect.append(f"'{name}'" if name in map(name_of_test, records.test) else name)
    return [Message("study_file.perfect_tests", tests=listed(perfect))] if perfect else []
