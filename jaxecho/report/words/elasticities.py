"""The words of the elasticities."""

from jaxecho.summary import Section, Table, describe
from jaxecho.transmission.elasticities import Elasticities


@describe.register
def _(elasticities: Elasticities) -> list[Section]:
    rows = [
        (key, *(f"{value:.3f}".replace("nan", "-") for value in own.values()))
        for key, own in elasticities.values.items()
    ]
    table = Table(("", "R₀", "dogs", "living sheep", "slaughtered sheep"), rows, "lrrrr")
    meaning = "The percentage change, with no control, for a rise of 1% in each parameter."
    return [Section("Elasticities of R₀ and of the prevalences", [meaning, table])]
