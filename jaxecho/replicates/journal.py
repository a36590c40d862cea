"""Checkpoints for work whose parts follow one from another, such as the batches of a chain."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxecho.numerics.release import random_settings, release
from jaxecho.replicates import hardware
from jaxecho.replicates.checkpoints import Identity, Results
from jaxecho.replicates.runner import fingerprint


class Journal:
    """Parts of one shape. Those that an interrupted run saved are given back, and not computed.

    `inputs` is what was asked for, in JSON's types or arrays.
    """

    def __init__(self, purpose: str, inputs: object) -> None:
        self._ledger, self._parts, self._number = None, dict[int, Results](), 0
        if checkpoints := hardware.OPTIONS.get().checkpoints:
            made_by = fingerprint([release(), random_settings()])
            identity = Identity(fingerprint([purpose, inputs]), made_by, "")
            self._ledger = checkpoints.next_step(identity)
            for numbers, rows in self._ledger.saved():
                for row, number in enumerate(numbers.tolist()):
                    self._parts[number] = {name: rows[name][row] for name in rows}
        # After a lost part, the later ones might not follow from the part that replaces it.
        self.saved = next(n for n in range(len(self._parts) + 1) if n not in self._parts)
        self._rows: Results = {}

    def next(self, compute: Callable[..., Results], *arguments: Any) -> Results:
        number, self._number = self._number, self._number + 1
        if number < self.saved:
            return self._parts.pop(number)
        part = compute(*arguments)
        if self._ledger is not None:
            for name, values in part.items():
                if number >= len(rows := self._rows.get(name, values[:0])):
                    rows = self._rows[name] = np.resize(rows, (2 * number + 1, *values.shape))
                rows[number] = values
            self._ledger.add(range(number, number + 1), self._rows)
        return part

    def keep(self) -> None:
        """Save all that is done, however soon."""
        if self._ledger is not None:
            self._ledger.save_from = -np.inf
            self._ledger.save(self._rows)
