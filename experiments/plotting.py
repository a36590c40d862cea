"""Where the experiments put their figures, and colours that survive colour-blind vision."""

from pathlib import Path

from matplotlib.figure import Figure
from published_numbers import QUICK

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#bbbbbb"
_HERE = Path(__file__).parent


def save(figure: Figure, name: str, *, in_manual: bool = False) -> None:
    """A quick run has too few replicates for the manual, so it leaves the manual's copy alone."""
    path = _HERE / "output" / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90 if in_manual else 110)
    print(f"Wrote {path}")
    if in_manual and not QUICK:
        (_HERE.parent / "docs" / "pictures" / f"published_{name}.png").write_bytes(
            path.read_bytes()
        )
