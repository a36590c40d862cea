"""The life cycle, fitted to a programme's records."""

import math
from collections.abc import Iterable, Iterator, Sequence

from jaxecho.calibration.predicting import PEOPLE_ANSWERS
from jaxecho.calibration.result import RecordsFit
from jaxecho.estimate import Estimate
from jaxecho.inference.result import STATUS_WORDS
from jaxecho.messages import Message, interval, listed, sentences, with_interval, year_text
from jaxecho.report.figures import Picture, in_sheets, panel
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics import places, predicted_people
from jaxecho.report.topics.chances import percentage, percentage_with_interval
from jaxecho.report.topics.predicted_records import as_predicted, record_tables
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.tables import columns_of
from jaxecho.surveys.records import COLUMNS, digest_of_records

_PROBABLE = 0.8


class RecordsFitView(View[RecordsFit]):
    def sections(self) -> list[Section]:
        fit = self.result
        verdict = Message("records_report.verdict_heading", status=STATUS_WORDS[fit.status])
        mark = Message("records_report.held_back")
        tables = record_tables(fit.records, dict(enumerate(fit.predictions)), mark)
        meaning = Message("records_report.expected")
        records = Section(Message("records_report.heading"), [*tables, meaning, _held_back(fit)])
        people = [predicted_people.section(fit)] if fit._people else []
        opening = Section(verdict, [fit.reason, fit.remedy])
        return [opening, *_by_place(fit), records, *people, _priors(fit)]

    def conclusions(self) -> list[str]:
        """The verdict, and then what the fit says. A study sets its forecasts between them."""
        fit = self.result
        status = STATUS_WORDS[fit.status]
        size = len(fit.records) + (len(predicted_people.people_of(fit)[0]) if fit._people else 0)
        verdict = [Message("records_report.verdict", records=size, status=status)]
        if fit.unexplained:
            verdict.append(Message("records_report.unexplained"))
        state = [Message("records_report.before_control", r0=with_interval(fit.answers["r0"]))]
        if fit.scenario.history:
            state.append(
                Message(
                    "records_report.at_present",
                    year=year_text(fit.scenario.run.origin),
                    r=with_interval(fit.answers["r_at_present"]),
                    dogs=percentage_with_interval(fit.answers["dog_prevalence_at_present"]),
                    sheep=percentage_with_interval(fit.answers["slaughter_prevalence_at_present"]),
                )
            )
        findings = _responses(fit), _held_back(fit), _resting_on_priors(fit)
        people = [predicted_people.conclusion(fit)] if fit._people else []
        return [sentences(*verdict), sentences(*state), *people, *findings]

    def answer(self) -> Iterable[str]:
        return self.conclusions()

    def warnings(self) -> Iterable[str]:
        return self.result.scenario.notes

    def methods(self) -> Iterator[str]:
        yield Message("records_report.method")
        if self.result.places:
            yield Message("records_report.pooling")
        if not all(map(math.isnan, self.result.records._dogs_per_farm)):
            yield Message("dog_samples.method")
        if self.result._people:
            yield Message("people_fit.method")

    def cites(self) -> Iterable[str]:
        return ["2011"]

    def tables(self) -> Tables:
        estimates = ({"quantity": name} | row for name, row in self._estimate_rows().items())
        tables = {
            "estimates": columns_of(estimates),
            "records": columns_of(self.record_rows()),
            "posterior": self.result.posterior,
        }
        if self.result.places:
            tables["fitted_places"] = columns_of(self._place_rows())
        return tables | (predicted_people.tables(self.result) if self.result._people else {})

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        from jaxecho.report.records_plots import kinds_of_record

        fit = self.result
        yield from places.pictures(fit)
        sheets = {
            "records": Message("records_report.shares_caption"),
            "cysts": Message("records_report.cysts_caption"),
        }
        for name, caption in sheets.items():
            cysts = name == "cysts"
            kinds = kinds_of_record(fit, cysts)
            panels = [panel("records", fit, kind, cysts=cysts) for kind in kinds]
            yield from in_sheets(name, caption, panels)
        yield from predicted_people.pictures(fit)
        panels = [panel("posterior", fit, name) for name in fit.estimates]
        yield from in_sheets("priors", Message("records_report.priors_caption"), panels)

    def add_to(self, draft: JsonDraft) -> None:
        draft.body["calibration"] = self.json()

    def record_rows(self) -> list[JsonObject]:
        """In the order of the records. The three ends are for the share positive."""
        rows = []
        dogs = self.result.records._dogs_per_farm
        for index, (is_fitted, share, cysts) in enumerate(self.result.predictions):
            row = {name: getattr(self.result.records, name)[index] for name in COLUMNS}
            counts = [key for key in ("positive", "tested", "cysts") if not math.isnan(row[key])]
            row |= {key: int(row[key]) for key in counts}
            row |= {} if all(map(math.isnan, dogs)) else {"dogs_per_farm": dogs[index]}
            row |= {"fitted": is_fitted} | fields(share, "estimate lower upper")
            ends = fields(cysts or Estimate(math.nan), "estimate lower upper")
            rows.append(row | {f"mean_cysts_{key}": value for key, value in ends.items()})
        return rows

    def _estimate_rows(self) -> dict[str, JsonObject]:
        fit = self.result
        laws = {name: prior.law for name, prior in fit._description.priors.items()}
        return {
            name: vars(estimate)
            | {"prior": laws.get(name, ""), "from_priors": _from_priors(fit, name)}
            for name, estimate in {**fit.estimates, **fit.answers}.items()
        }

    def _place_rows(self) -> list[JsonObject]:
        return [{"place": name} | place._asdict() for name, place in self.result.places.items()]

    def json(self) -> JsonObject:
        fit = self.result
        rows = self._estimate_rows()
        origins = fit.records._origins
        return {
            **fields(fit, "status reason remedy unexplained"),
            "draws": len(fit._sample.scores),
            "effective_sample_size": fit._sample.effective.min(),
            "r_hat": fit._sample.r_hat.max(),
            "divergent": fit._sample.divergent,
            "present": fit.scenario.run.present,
            "parameters": {name: rows[name] for name in fit.estimates},
            "answers": {
                name: rows[name] | {"by_prior": fit.prior_shares[name]} for name in fit.answers
            },
            "records": self.record_rows(),
            **({"people": predicted_people.json(fit)} if fit._people else {}),
            "places": self._place_rows(),
            "notes": [note for origin in origins for note in (origin.columns, *origin.notes)],
            "dropped_lines": [line for origin in origins for line in origin.dropped],
            "sha256": digest_of_records(fit.records),
        }


def answer_name(key: str) -> str:
    return Message(f"records_report.answer_{key}")


def _held_back(fit: RecordsFit) -> str:
    later = {row: expected for row, expected in enumerate(fit.predictions) if not expected.fitted}
    return as_predicted(fit.records, later, "records_report.within_earlier_records")


def _from_priors(fit: RecordsFit, name: str) -> float:
    return sum(fit.prior_shares[name].values())


def _answers_shown(fit: RecordsFit) -> list[str]:
    at_present = ["r_at_present", "dog_prevalence_at_present", "slaughter_prevalence_at_present"]
    at_present += [name for name in fit.answers if name == "offal_at_present"]
    shown = ["r0", *at_present] if fit.scenario.history else ["r0"]
    return shown + [name for name in PEOPLE_ANSWERS if name in fit.answers]


def _priors(fit: RecordsFit) -> Section:
    parameters = []
    for name in fit.estimates:
        prior = fit._description.priors[name]
        low, high = map(prior.at, (-1.96, 1.96))
        law = f"{prior.law}*" if prior.is_default else prior.law
        posterior = with_interval(fit.estimates[name])
        from_priors = percentage(_from_priors(fit, name))
        parameters.append((name, law, interval(low, high, high), posterior, from_priors))
    answers = [
        (answer_name(name), with_interval(fit.answers[name]), percentage(_from_priors(fit, name)))
        for name in _answers_shown(fit)
    ]
    meaning = [Message("records_report.prior_columns")]
    if fit.places:
        meaning.append(Message("records_report.typical_place"))
    tables = (
        Table(("", *headings("prior prior_interval posterior priors")), parameters, "llllr"),
        Table(("", *headings("posterior priors")), answers, "llr"),
    )
    heading = Message("records_report.priors")
    return Section(heading, [*tables, sentences(*meaning), _resting_on_priors(fit)])


def _resting_on_priors(fit: RecordsFit) -> str:
    resting = []
    for name in _answers_shown(fit):
        if _from_priors(fit, name) > 0.5:
            shares = fit.prior_shares[name]
            main = [key for key in places.ranked(shares) if shares[key] >= max(shares.values()) / 3]
            priors = listed(main[:3])
            resting.append(
                Message("records_report.rests_on", answer=answer_name(name), priors=priors)
            )
    if not resting:
        return Message("records_report.rest_on_records")
    return Message("records_report.rest_on_priors", answers=resting)


def _responses(fit: RecordsFit) -> str:
    """Where control has halved infection."""
    if not (fit.places and fit.scenario.history):
        return ""
    halved = {name: place.halved for name, place in fit.places.items()}
    order = places.ranked(halved)
    groups = {
        "halved": [name for name in order if halved[name] >= _PROBABLE],
        "not_halved": [name for name in reversed(order) if halved[name] <= 1 - _PROBABLE],
        "undecided": [name for name in halved if 1 - _PROBABLE < halved[name] < _PROBABLE],
    }
    parts: list[str] = []
    for response, names in groups.items():
        if names:
            code = (
                f"places_report.further_{response}" if parts else f"places_report.first_{response}"
            )
            parts.append(Message(code, names=listed(names)))
    return sentences(*parts)


def most_infected_first(fit: RecordsFit) -> list[str]:
    now = {name: place.dog_prevalence_at_present.estimate for name, place in fit.places.items()}
    return places.ranked(now)


def _by_place(fit: RecordsFit) -> list[Section]:
    if not fit.places:
        return []
    rows = []
    for rank, name in enumerate(most_infected_first(fit), 1):
        *shares, halved = fit.places[name]
        rows.append((str(rank), name, *map(percentage_with_interval, shares), percentage(halved)))
    header = "", *headings("place before_control now halved")
    width = 5 if fit.scenario.history else 3
    table = Table(header[:width], [row[:width] for row in rows], "rlllr"[:width])
    meaning = [Message("places_report.fitted_columns")]
    if fit.scenario.history:
        meaning.append(Message("places_report.halved_column", probable=_PROBABLE))
    return [Section(Message("places_report.fitted"), [_responses(fit), table, sentences(*meaning)])]
