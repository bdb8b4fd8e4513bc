"""The plot of channel fractions."""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._checks import sequence, whole
from .._choices import NORMALISATIONS
from .._errors import InputError, check_choice
from ..fitting.comparison import Comparison
from ..model.base import Model
from ..spectrum.character import channel_names
from ..spectrum.describe import describe
from ..spectrum.window import Levels
from ._style import COLOURS, MARKERS, abscissa, legend, prepare

_LEGEND_ROWS = 16


def draw_fractions(ax: Any, x: Floats, fractions: Floats, names: list[str], channels: Any) -> None:
    """One set of markers for each of the `channels`, numbered from 1, or for all."""
    chosen = range(1, len(names) + 1) if channels is None else sequence("channels", channels)
    columns = [whole("a channel number", n, 1, len(names)) - 1 for n in chosen]
    size = 4.5 if len(x) < 60 else 3.0
    handles = [
        ax.plot(
            x,
            fractions[:, at],
            MARKERS[at % len(MARKERS)],
            color=COLOURS[at % len(COLOURS)],
            markersize=size,
            markerfacecolor="none",
            markeredgewidth=0.9,
        )[0]
        for at in columns
    ]
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handletextpad": 0.1}
    ncols = len(columns) // (_LEGEND_ROWS + 1) + 1
    legend(ax, handles, [names[at][:30] for at in columns], ncols=ncols, **place)
    ax.set_ylabel("channel fraction")


def plot_fractions(
    model: Model,
    levels: Levels | Comparison,
    *,
    channels: Any = None,
    recouple: bool = False,
    normalisation: str = "full",
    x: str = "nu",
    ax: Any = None,
) -> Any:
    """Draw the fractions Z_i² of the levels that `levels` or `compare` found.

    `channels` picks some, numbered from 1. `recouple` and `normalisation` are as in `mixing`.
    The abscissa `x` is "nu" or "energy".

    >>> from jaxmqdt import levels, load_model
    >>> model = load_model("sr88_1P1")
    >>> len(plot_fractions(model, levels(model, 34000.0, 45800.0)).lines)
    2
    """
    check_choice("normalisation", normalisation, NORMALISATIONS)
    check_choice("x", x, ("nu", "energy"))
    if not isinstance(levels, Levels | Comparison) or not len(levels.index):
        raise InputError("there are no levels to draw. Give those that levels or compare found.")
    Z, nu, _ = describe(model, levels.index, levels.nu, normalisation, bool(recouple))
    ax = prepare(ax)
    along = abscissa(ax, model, model._energy(nu), x)
    draw_fractions(ax, along, Z * Z, channel_names(model, recouple), channels)
    ax.set_ylim(-0.03, max(1.0, np.max(Z * Z)) + 0.03)
    return ax
