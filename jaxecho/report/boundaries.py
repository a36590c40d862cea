"""A user's shapes, and which of them belong to which place."""

import collections
import dataclasses
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from jaxecho.errors import InputError, error_in, suggest
from jaxecho.messages import Message, listed
from jaxecho.report.geojson import Feature, read_features
from jaxecho.report.shapes import Shape, are_degrees, joined_across_180

_MOST_COLUMNS_NAMED = 60
_EXAMPLES = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Boundaries:
    column: str
    """The one that names the shapes."""
    is_column_guessed: bool
    shapes: Sequence[Shape] = dataclasses.field(repr=False)
    in_degrees: bool

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(shape.name for shape in self.shapes if shape.name))

    def matches(self, places: Iterable[str]) -> dict[str, str]:
        """For every place that has a shape, its name in the file."""
        return _matches(list(places), self.names)


def read_boundaries(
    path: str | os.PathLike[str], column: str | None = None, places: Iterable[str] = ()
) -> Boundaries:
    """Read a GeoJSON file. With no `column`, take the one that names the most of the `places`.

    Raises:
        InputError: If the file or the column cannot be used, or none of the `places` is in it.
    """
    features, places = read_features(path), list(places)
    try:
        chosen = _chosen_column(features, column, places)
    except InputError as error:
        raise error_in(path, error) from None
    shapes = [Shape(names.get(chosen, ""), polygons, dots) for names, polygons, dots in features]
    in_degrees = are_degrees(shapes)
    shapes = joined_across_180(shapes) if in_degrees else shapes
    return Boundaries(chosen, column is None, shapes, in_degrees)


def columns_in(path: str | os.PathLike[str]) -> list[str]:
    """The properties of a GeoJSON file that could name its shapes, in the file's order."""
    return list(_names_by_column(read_features(path)))


def _names_by_column(features: Sequence[Feature]) -> dict[str, list[str]]:
    columns = dict.fromkeys(column for feature in features for column in feature.names)
    return {
        column: list(dict.fromkeys(filter(None, (f.names.get(column) for f in features))))
        for column in columns
    }


def _chosen_column(features: Sequence[Feature], column: str | None, places: Sequence[str]) -> str:
    if not (names := _names_by_column(features)):
        raise InputError(Message("maps.no_columns"))
    columns = listed(list(names), _MOST_COLUMNS_NAMED)
    if column is not None:
        if column not in names:
            hint = suggest(column, names)
            raise InputError(Message("maps.unknown_column", column=column, hint=hint))
        if places and not _matches(places, names[column]):
            examples = {"names": listed(names[column], _EXAMPLES), "columns": columns}
            examples["places"] = listed(places, _EXAMPLES)
            raise InputError(Message("maps.column_matches_none", column=column, **examples))
        return column
    counts = {name: len(_matches(places, cells)) for name, cells in names.items()}
    best = [name for name, count in counts.items() if count == max(counts.values())]
    if places and not counts[best[0]]:
        examples = {"places": listed(places, _EXAMPLES), "columns": columns}
        raise InputError(Message("maps.no_column_matches", **examples))
    if len(best) > 1:
        code = "maps.columns_tie" if places else "maps.choose_column"
        raise InputError(Message(code, best=listed(best), columns=columns))
    return best[0]


def _without_case_or_spacing(name: str) -> str:
    letters = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", name).casefold())
    return "".join(c for c in letters if not c.isspace() and unicodedata.category(c) != "Cf")


def _without_accents(name: str) -> str:
    """The marks of other scripts stay, since in Tibetan or Hindi they are vowels."""
    return re.sub("[\u0300-\u036f]", "", _without_case_or_spacing(name))


def _grouped(names: Iterable[str], spelling: Callable[[str], str]) -> dict[str, list[str]]:
    groups = collections.defaultdict(list)
    for name in names:
        groups[spelling(name)].append(name)
    return groups


def _matches(places: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """From the strictest spelling to the loosest, pair what is left where it is one to one."""
    matches: dict[str, str] = {}
    spellings: tuple[Callable[[str], str], ...] = str, _without_case_or_spacing, _without_accents
    for spelling in spellings:
        taken = set(matches.values())
        offered = _grouped((name for name in names if name not in taken), spelling)
        wanted = _grouped((place for place in places if place not in matches), spelling)
        for key, rivals in wanted.items():
            if len(rivals) == len(offered.get(key, ())) == 1:
                matches[rivals[0]] = offered[key][0]
    return {place: matches[place] for place in places if place in matches}
