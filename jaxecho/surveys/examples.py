"""Example surveys that come with the package."""

from pathlib import Path

from jaxecho.errors import require_choice
from jaxecho.messages import Message

PREFIX = "example:"
EXAMPLES = {
    "sheep": ("synthetic_sheep.csv", Message("notes.synthetic_sheep")),
    "dogs": ("synthetic_dogs.csv", Message("notes.synthetic_dogs")),
    "flocks": ("synthetic_flocks.csv", Message("notes.synthetic_flocks")),
    "hutubi": ("hutubi_programme.csv", Message("example_surveys.hutubi")),
    "rio_negro": ("rio_negro.csv", Message("example_surveys.rio_negro")),
    "rio_negro_children": ("rio_negro_children.csv", Message("example_surveys.rio_negro_children")),
    "fertility": ("kyrgyzstan_fertility.csv", Message("example_surveys.fertility")),
}


def find(source: str) -> tuple[Path, str]:
    """The file behind 'example:NAME', and a note on what it is."""
    name = source.removeprefix(PREFIX)
    require_choice(Message("example_surveys.example"), name, EXAMPLES)
    file, note = EXAMPLES[name]
    return Path(__file__).with_name("data") / file, note
