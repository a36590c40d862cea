"""The report's figures, for the page."""

import threading
from collections.abc import Hashable, Iterable

from jaxecho.messages.catalogue import SPOKEN
from jaxecho.report.figures import Picture, svg_address

_MOST_REMEMBERED = 12
_MATPLOTLIB = threading.Lock()
"""Its settings are shared by all threads."""
_drawn: dict[Hashable, list[tuple[str, str]]] = {}


def drawn(pictures: Iterable[Picture], *identity: Hashable) -> list[tuple[str, str]]:
    """Each one's caption and data address. Those of the same `identity` are drawn only once."""
    key = SPOKEN.get().tag, identity
    with _MATPLOTLIB:
        if key not in _drawn:
            if len(_drawn) == _MOST_REMEMBERED:
                del _drawn[next(iter(_drawn))]
            _drawn[key] = [
                (picture.caption, svg_address(picture.files()["svg"])) for picture in pictures
            ]
        return _drawn[key]
