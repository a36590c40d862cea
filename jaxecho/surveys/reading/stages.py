"""Lambs and ewes, whose names give an age to records that have none."""

import re

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import listed
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.interpret import Interpreter

_STAGES = words.YOUNG | words.ADULT_SHEEP | words.Words("adult* взросл* 成年")


def with_ages_of_stages(
    reader: Interpreter, ages: np.ndarray, hosts: np.ndarray, open_band: float
) -> np.ndarray:
    """`ages` holds both ends of each row's age. An open band is `open_band` years long."""
    request, labels = reader.request, reader.labels("stage")
    if labels is None and (stage := _stage_in_headings(reader)):
        labels = np.full(hosts.size, stage, object)
    if labels is None or request.rules_out("age"):
        return ages
    ages, unsettled = ages.copy(), []
    for label in dict.fromkeys(labels[np.isnan(ages[0])]):
        if (band := request.dentition.get(values.plain(label))) is None:
            if (hosts[labels == label] == "sheep").any() and _STAGES.appear_in(label):
                unsettled.append(label)
            continue
        try:
            if (span := values.span(band, ".")) is None:
                raise values.BadCell("is not an age.")
            ends = values.age_range(span, "years", False, request.oldest or span.low + open_band)
        except values.BadCell as reason:
            raise InputError(f"{reader.origin.source}: '{band}' in --dentition {reason}") from None
        ages[:, (labels == label) & np.isnan(ages[0])] = np.array(ends)[:, None]
        reader.notes.append(f"'{label}' is read as aged {ends[0]:.3g} to {ends[1]:.3g} years.")
    if young := list(filter(words.YOUNG.appear_in, unsettled)):
        example = " ".join(
            f'--dentition "{label}={"0-1" if label in young else "2-7"}"' for label in unsettled
        )
        reader.refuse(
            np.isin(labels, young) & np.isnan(ages[0]),
            f"'{young[0]}' has no age, and lambs have far fewer cysts than sheep of all ages. Give "
            f"the ages in years, as in {example}. For sheep of all ages, use --age none.",
        )
    if unsettled:
        reader.notes.append(
            f"{listed([repr(label) for label in unsettled])} may be older than sheep at slaughter "
            "as a whole. Give their ages with --dentition."
        )
    return ages


def _stage_in_headings(reader: Interpreter) -> str | None:
    """As in "Lambs slaughtered", but not in "Sheep and lambs slaughtered"."""
    for position in reader.columns.of("tested", "positive", "fraction", "prevalence"):
        parts = re.findall(r"羔羊|母羊|成年羊|[^\W\d_]+", reader.body.headings[position])
        if named := list(filter(words.SHEEP.is_all_of, parts)):
            return named[0] if len(named) == 1 and _STAGES.is_all_of(named[0]) else None
    return None
