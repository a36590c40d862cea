"""A programme's records, and the life cycle fitted to them."""

from collections.abc import Iterator, Sequence

from jaxecho.calibration.fit import RecordsFit
from jaxecho.report.figures import Picture, in_sheets, panel
from jaxecho.report.presentation import Presentation, Tables, presents
from jaxecho.report.results.simulations import places_picture
from jaxecho.report.words import records
from jaxecho.storage.documents import fields
from jaxecho.storage.places import fitted_places
from jaxecho.storage.records import estimate_rows, record_rows
from jaxecho.storage.tables import columns_of
from jaxecho.surveys.records import COLUMNS, Records


@presents(Records)
class _Records(Presentation):
    def tables(self, result: Records) -> Tables:
        return {"records_as_read": fields(result, " ".join(COLUMNS))}


@presents(RecordsFit)
class _RecordsFit(Presentation):
    def method(self, result: RecordsFit) -> str:
        return f"{records.METHOD} {records.POOLING}" if result.places else records.METHOD

    def cites(self, result: RecordsFit) -> Sequence[str]:
        return ["2011"]

    def tables(self, result: RecordsFit) -> Tables:
        rows = ({"quantity": name} | row for name, row in estimate_rows(result).items())
        predicted = columns_of(record_rows(result))
        return {
            "estimates": columns_of(rows),
            "records": predicted,
            "posterior": result.posterior,
        } | ({"fitted_places": columns_of(fitted_places(result))} if result.places else {})

    def pictures(self, result: RecordsFit, beside: Sequence[object]) -> Iterator[Picture]:
        from jaxecho.report.records_plots import kinds_of_record

        yield from places_picture(result)
        for cysts, name, what in (
            (False, "records", "The shares positive"),
            (True, "cysts", "The mean cysts"),
        ):
            panels = [
                panel("records", result, kind, cysts=cysts)
                for kind in kinds_of_record(result, cysts)
            ]
            caption = f"{what} by host and age, against what surveys of those sizes would find."
            yield from in_sheets(name, caption, panels)
        caption = (
            "Each posterior beside its prior. Where they match, the records have said nothing."
        )
        yield from in_sheets(
            "priors", caption, [panel("posterior", result, name) for name in result.estimates]
        )
