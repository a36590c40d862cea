"""Where the experiments put their figures, and colours that survive colour-blind vision."""

from pathlib import Path

from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#bbbbbb"


def save(figure: Figure, name: str) -> None:
    path = Path(__file__).with_name("output") / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"Wrote {path}")
