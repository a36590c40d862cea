"""Set a published number beside ours, as a row of a table."""

import sys

QUICK = "--quick" in sys.argv
HEADER = "| quantity | published | ours | verdict |\n|---|---|---|---|"


def size(full: int, quick: int) -> int:
    return quick if QUICK else full


def check(name: str, published: str, ours: float, *, within: float = 0.0, why: str = "") -> str:
    """They agree `within` a gap, by default the last digit. An unexplained one is an error."""
    digits = len(published.partition(".")[2])
    agrees = abs(float(ours) - float(published)) <= (within or 10.0**-digits)
    if not (agrees or why):
        raise AssertionError(f"{name}: published {published}, but ours is {float(ours)}")
    shown = f"{float(ours):.{digits + (digits < 2 and '.' in published)}f}"
    return f"| {name} | {published} | {shown} | {'agrees' if agrees else f'differs: {why}'} |"


def needs_records(name: str, published: str, ours: str = "") -> str:
    return f"| {name} | {published} | {ours} | needs the unpublished records |"


def show(rows: list[str]) -> None:
    print(HEADER, *rows, sep="\n")
