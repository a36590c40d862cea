"""Terms that a user adds to the log-likelihood of a programme's records."""

import dataclasses
from collections.abc import Callable, Mapping

from jaxtyping import Array, ArrayLike

from jaxecho.transmission.scenario.scenario import Scenario

TermFunction = Callable[[Mapping[str, Array], Scenario], ArrayLike]


@dataclasses.dataclass(frozen=True)
class AddedTerm:
    """Two terms that make the same program are equal, so an edited function compiles again."""

    digest: str
    """A hash of the program that it makes, which holds every constant that it reads."""
    function: TermFunction = dataclasses.field(compare=False, repr=False)
