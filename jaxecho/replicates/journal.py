"""Checkpoints for batches that follow one from another, such as those of a Markov chain."""

import itertools
from collections.abc import Callable

import numpy as np

from jaxecho.replicates import hardware
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.replicates.runner import identity_of


class Journal:
    """Results of successive batches, all of one shape. Saved ones are read, not computed again.

    `inputs` is what was asked for, in JSON's types or arrays.
    """

    def __init__(self, purpose: str, inputs: object) -> None:
        self._ledger = None
        self._saved_batches: dict[int, ReplicateRows] = {}
        self._next_number = 0
        if checkpoints := hardware.OPTIONS.get().checkpoints:
            self._ledger = checkpoints.next_step(identity_of([purpose, inputs]))
            for numbers, rows in self._ledger.saved():
                for row, number in enumerate(numbers.tolist()):
                    self._saved_batches[number] = {name: rows[name][row] for name in rows}
        # After a lost batch, the later ones might not follow from the batch that replaces it.
        self.saved = next(n for n in itertools.count() if n not in self._saved_batches)
        self._rows: ReplicateRows = {}

    def next(self, compute: Callable[..., ReplicateRows], *arguments: object) -> ReplicateRows:
        number = self._next_number
        self._next_number += 1
        if number < self.saved:
            return self._saved_batches.pop(number)
        batch = compute(*arguments)
        if self._ledger is not None:
            for name, values in batch.items():
                if number >= len(rows := self._rows.get(name, values[:0])):
                    rows = self._rows[name] = np.resize(rows, (2 * number + 1, *values.shape))
                rows[number] = values
            self._ledger.add(range(number, number + 1), self._rows)
        return batch

    def keep(self) -> None:
        """Save all that is done, however soon."""
        if self._ledger is not None:
            self._ledger.save_from = -np.inf
            self._ledger.save(self._rows)
