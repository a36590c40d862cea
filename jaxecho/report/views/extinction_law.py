"""The law of the time to extinction."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from jaxecho.extinction.chain import DogSheepChain
from jaxecho.extinction.gillespie import ExtinctionTimes
from jaxecho.extinction.law import LEVELS, ExtinctionLaw, Gumbel
from jaxecho.extinction.process import definition_of_population
from jaxecho.messages import Message, number, numeral
from jaxecho.replicates.runner import fingerprint
from jaxecho.report.figures import Picture, picture_of
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics.series import host_name
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.storage.documents import JsonObject, fields


class ExtinctionLawView(View[ExtinctionLaw]):
    def sections(self) -> list[Section]:
        law = self.result
        process = law._process
        start = [
            Message("extinction_report.individuals", count=float(count), kind=host_name(name))
            for name, count in zip(process.types, process.start, strict=True)
        ]
        rate = 0.0 if law.regime == "critical" else float(law.decay_rate)
        gap = numeral(f"{float(law.spectral_gap):.7g}".replace("inf", "∞"))
        code = "extinction_report.decay" if rate >= 0 else "extinction_report.growth"
        spectrum = Message(code, rate=abs(rate), gap=gap)
        eigenvectors = _eigenvectors(law) if law.irreducible else ""
        parts = [*law.population._caveats(), law.statement, spectrum, eigenvectors]
        laws: dict[str, ExtinctionLaw | Gumbel] = {Message("extinction_report.exact"): law}
        if law.gumbel_applies:
            laws[Message("extinction_report.gumbel")] = law.gumbel
        times = {
            name: [float(form.mean), *np.asarray(form.quantile(LEVELS))]
            for name, form in laws.items()
        }
        return [
            Section(Message("extinction_report.heading", start=start), parts),
            Section(Message("extinction_report.times"), [time_table(times)]),
        ]

    def answer(self) -> Iterator[str]:
        law = self.result
        yield law.statement
        if law.regime == "subcritical":
            low, high = map(number, np.asarray(law.quantile(np.array([0.025, 0.975]))))
            mean = number(float(law.mean))
            yield Message("extinction_report.takes", mean=mean, low=low, high=high)

    def caveats(self) -> Iterator[str]:
        yield from self.result.population._caveats()
        yield Message("extinction_report.independence")

    def methods(self) -> Iterable[str]:
        return [Message("extinction_report.method")]

    def cites(self) -> Iterable[str]:
        return ["thesis"]

    def tables(self) -> Tables:
        levels = np.arange(1, 100) / 100
        return {"extinction": {"probability": levels, "time": self.result.quantile(levels)}}

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        simulated = [result for result in beside if isinstance(result, ExtinctionTimes)]
        caption = Message("extinction_report.caption")
        yield picture_of(self.result, "extinction", caption, *simulated)

    def add_to(self, draft: JsonDraft) -> None:
        law = self.result
        population = law.population
        gumbel = law.gumbel if law.gumbel_applies else None
        draft.input_hash = fingerprint(definition_of_population(population))
        draft.body |= {
            **fields(population, "types start"),
            **fields(law, "regime irreducible gumbel_applies statement"),
            **fields(law, "probability decay_rate spectral_gap"),
            "notes": population._caveats(),
            "left_eigenvector": law.left_eigenvector if law.irreducible else None,
            "right_eigenvector": law.right_eigenvector if law.irreducible else None,
            "constants": law.constants if gumbel else None,
            "levels": LEVELS,
            "exact": {"mean": law.mean, "quantiles": law.quantile(LEVELS)},
            "gumbel": gumbel
            and fields(gumbel, "location scale mean") | {"quantiles": gumbel.quantile(LEVELS)},
            "chain": _chain_json(population) if isinstance(population, DogSheepChain) else None,
            "simulated": None,
        }


def time_table(laws: Mapping[str, Sequence[float]]) -> Table:
    """Each law's mean and its quantiles at LEVELS."""
    header = "", *headings("mean"), *(numeral(f"{100 * level:g}%") for level in LEVELS)
    rows = [(name, *map(number, times)) for name, times in laws.items()]
    return Table(header, rows, "l" + "r" * (len(header) - 1))


def _eigenvectors(law: ExtinctionLaw) -> Table:
    header = [*headings("type left_eigenvector right_eigenvector")]
    vectors = [law.left_eigenvector, law.right_eigenvector]
    if law.gumbel_applies:
        header.append("c")
        vectors.append(law.constants)
    rows = [
        (host_name(name), *(numeral(value, ".6g") for value in values))
        for name, values in zip(law._process.types, np.transpose(vectors), strict=True)
    ]
    return Table(header, rows, "l" + "r" * len(vectors))


def _chain_json(chain: DogSheepChain) -> JsonObject:
    entries = fields(chain, "dogs sheep threshold") | {"equilibrium": chain.equilibrium()}
    if chain.threshold < 1:
        entries["mean_births"], entries["mean_square_births"] = chain.birth_moments()
        entries["parting_bound"] = chain.parting_bound()
        entries["parting_bound_with_initial"] = chain.parting_bound(count_initial=True)
    return entries
