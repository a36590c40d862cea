"""The files of a starter study."""

from jaxecho.errors import require_choice
from jaxecho.study.reading import EXAMPLES
from jaxecho.surveys import examples


def starter_files(example: str) -> dict[str, str]:
    """The study, and each table that it names."""
    example = example.removeprefix(examples.PREFIX)
    require_choice("example", example, sorted(file.stem for file in EXAMPLES.glob("*.toml")))
    study = (EXAMPLES / f"{example}.toml").read_text("utf-8")
    files = {}
    for name in examples.EXAMPLES:
        if examples.PREFIX + name in study:
            path, note = examples.find(name)
            text = path.read_text("utf-8")
            files[f"{name}.csv"] = text if text.startswith("#") else f"# {note}\n{text}"
            study = study.replace(examples.PREFIX + name, f"{name}.csv")
    return {"study.toml": study, **files}
