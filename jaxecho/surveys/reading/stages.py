"""Lambs and ewes, whose names give an age to records that have none."""

import re

import numpy as np

from jaxecho.messages import Message, listed
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.interpret import TableReader

_STAGES = words.YOUNG | words.ADULT_SHEEP | words.Words("adult* взросл* 成年")


def with_ages_of_stages(
    reader: TableReader, ages: np.ndarray, hosts: np.ndarray, open_band: float
) -> np.ndarray:
    """Fill the gaps in `ages`, each row's two ends. An open band is `open_band` years long."""
    request = reader.request
    labels = reader.labels("stage")
    if labels is None and (stage := _stage_in_headings(reader)):
        labels = np.full(hosts.size, stage, object)
    if labels is None or request.rules_out("age"):
        return ages
    ages = ages.copy()
    ageless = []
    for label in dict.fromkeys(labels[np.isnan(ages[0])]):
        if (band := request.dentition.get(values.plain(label))) is None:
            if (hosts[labels == label] == "sheep").any() and _STAGES.appear_in(label):
                ageless.append(label)
            continue
        try:
            if (span := values.cell_range(band, ".")) is None:
                raise values.BadCell(Message("cell_values.not_an_age"))
            ends = values.age_range(span, "years", False, request.oldest or span.low + open_band)
        except values.BadCell as reason:
            fault = Message("ages.unreadable_band", band=band, reason=reason)
            raise reader.origin.table_error(fault) from None
        ages[:, (labels == label) & np.isnan(ages[0])] = np.array(ends)[:, None]
        reader.notes.append(Message("ages.stage_read_as", stage=label, low=ends[0], high=ends[1]))
    if young := list(filter(words.YOUNG.appear_in, ageless)):
        example = " ".join(
            f'--dentition "{label}={"0-1" if label in young else "2-7"}"' for label in ageless
        )
        fault = Message("ages.lambs_without_age", stage=young[0], example=example)
        reader.refuse(np.isin(labels, young) & np.isnan(ages[0]), fault)
    if ageless:
        reader.notes.append(
            Message("ages.adults_without_age", stages=listed([*map(repr, ageless)]))
        )
    return ages


def _stage_in_headings(reader: TableReader) -> str | None:
    """The stage in a heading such as "Lambs slaughtered", but not "Sheep and lambs"."""
    for position in reader.columns.of("tested", "positive", "fraction", "prevalence"):
        tokens = re.findall(r"羔羊|母羊|成年羊|[^\W\d_]+", reader.body.headings[position])
        if named := list(filter(words.SHEEP.match_whole, tokens)):
            return named[0] if len(named) == 1 and _STAGES.match_whole(named[0]) else None
    return None
