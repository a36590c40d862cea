"""Which results each plot takes, and what to say when it is given another."""

import functools
import inspect
import typing
from collections.abc import Callable, Iterable
from typing import ParamSpec

import jax
import numpy as np
from matplotlib.axes import Axes

from jaxecho.errors import InputError
from jaxecho.inference.compare import Comparison
from jaxecho.inference.refits.bootstrap import Bootstrap
from jaxecho.inference.result import Fit
from jaxecho.messages import Message, listed
from jaxecho.report.view import has_tables

P = ParamSpec("P")
Fitted = Fit | Bootstrap | Comparison

_KINDS_BY_PLOT: dict[str, tuple[type, ...]] = {}


def checked(plot: Callable[P, Axes]) -> Callable[P, Axes]:
    """Register the types annotated on a plot's first argument, and make the plot refuse others."""
    signature = inspect.signature(plot)
    first = next(iter(signature.parameters.values()))
    kinds = _KINDS_BY_PLOT[plot.__name__] = typing.get_args(first.annotation) or (first.annotation,)

    @functools.wraps(plot)
    def checked_plot(*args: P.args, **kwargs: P.kwargs) -> Axes:
        argument = signature.bind(*args, **kwargs).arguments.get(first.name, ())
        for result in argument if first.kind is first.VAR_POSITIONAL else [argument]:
            if not isinstance(result, kinds):
                raise InputError(
                    Message(
                        "plot.wrong_result",
                        plot=plot.__name__,
                        kind=type(result).__name__,
                        remedy=_remedy(result, kinds),
                    )
                )
        return plot(*args, **kwargs)

    return checked_plot


def _remedy(result: object, accepted: tuple[type, ...]) -> str:
    plots = [f"plot.{name}" for name, kinds in _KINDS_BY_PLOT.items() if isinstance(result, kinds)]
    if plots:
        return Message("plot.drawn_by", plots=listed(sorted(plots)))
    if has_tables(result):
        return Message("plot.has_no_plot")
    return Message("plot.takes", kinds=[kind.__name__ for kind in accepted])


def fit_of(result: Fitted) -> Fit:
    """A comparison stands for its best fit."""
    if isinstance(result, Comparison):
        return result.best
    return result.fit if isinstance(result, Bootstrap) else result


def translatable_age_class(age_class: str, labels: Iterable[str]) -> str:
    """The label that equals the English `age_class`: a `Message`, which can be translated."""
    if age_class == "all":
        return Message("plot.all_ages")
    return next(label for label in labels if label == age_class)


def require_single(result: object, value: jax.typing.ArrayLike, ndim: int) -> None:
    """Refuse a batch from `vmap`, in which `value` has more than its usual `ndim` dimensions."""
    if np.ndim(value) > ndim:
        raise InputError(Message("plot.batch", kind=type(result).__name__))
