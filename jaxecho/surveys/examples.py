"""Example surveys that come with the package."""

from pathlib import Path

from jaxecho.errors import require_choice
from jaxecho.messages import Message

PREFIX = "example:"
EXAMPLES = {
    "sheep": ("synthetic_sheep.csv", Message("notes.synthetic_sheep")),
    "dogs": ("synthetic_dogs.csv", Message("notes.synthetic_dogs")),
    "flocks": ("synthetic_flocks.csv", Message("notes.synthetic_flocks")),
    "hutubi": (
        "hutubi_programme.csv",
        "Hutubi County, China: Zhang and others (2009), doi:10.1371/journal.pntd.0000534, Table 2.",
    ),
    "rio_negro": (
        "rio_negro.csv",
        "Río Negro, Argentina: from the abstracts of Larrieu and others (2000, 2015). Most numbers "
        "tested are assumed.",
    ),
    "fertility": (
        "kyrgyzstan_fertility.csv",
        "Cysts of sheep in Kyrgyzstan: Heinzmann, Barbour and Torgerson (2011), Table 2.",
    ),
}


def find(source: str) -> tuple[Path, str]:
    """The file behind 'example:NAME', and a note on what it is."""
    name = source.removeprefix(PREFIX)
    require_choice("example", name, EXAMPLES)
    file, note = EXAMPLES[name]
    return Path(__file__).with_name("data") / file, note
