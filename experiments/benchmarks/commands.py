"""Time whole commands on every core, with an empty compile cache and then a full one."""

import tempfile

from harness import command

COMMANDS = (
    "demo --out {folder}/demo --overwrite",
    "study example:hutubi --out {folder}/hutubi --overwrite",
    "fit example:sheep",
    "fit example:sheep --model MP/ztnb",
    "fit example:dogs --model PT",
    "simulate example:kazakhstan_dosing --replicates 20",
    "extinction example:toxoplasma",
)

if __name__ == "__main__":
    for words in COMMANDS:
        with tempfile.TemporaryDirectory() as cache:
            (cold, _), (warm, megabytes) = (
                command(*words.format(folder=cache).split(), cache=cache) for _ in range(2)
            )
        print(
            f"jaxecho {words.partition(' --out')[0]}: cold {cold:.1f} s, warm {warm:.1f} s, "
            f"{megabytes:.0f} MB",
            flush=True,
        )
