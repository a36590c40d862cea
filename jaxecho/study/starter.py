"""The files of a starter study."""

from jaxecho.study.reading import EXAMPLES
from jaxecho.surveys import examples


def starter_files() -> dict[str, str]:
    study, files = (EXAMPLES / "district.toml").read_text("utf-8"), {}
    for name in examples.EXAMPLES:
        path, note = examples.find(name)
        files[f"{name}.csv"] = f"# {note}\n{path.read_text('utf-8')}"
        study = study.replace(examples.PREFIX + name, f"{name}.csv")
    return {"study.toml": study, **files}
