"""The look that all figures share. Nothing here touches pyplot or `rcParams`."""

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under every common kind of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, RED, ORANGE = COLOURS[0], COLOURS[1], COLOURS[4]
GREY, PALE = "#555555", "#DDDDDD"
WIDTH_INCHES = 8.0  # fills a notebook's cell
LITERAL_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name's $ is not maths


class NotebookFigure(Figure):
    """IPython shows a plain Figure only once pyplot has started its inline backend."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(
    height: float, width: float = WIDTH_INCHES, *, layout: Any = "constrained"
) -> Figure:
    figure = NotebookFigure((width, height), layout=layout)
    FigureCanvasAgg(figure)
    return figure


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def caption(figure: Figure, title: str, shown: int = 0, count: int = 0, noun: str = "") -> None:
    """Set the figure's title, and say in it if only some of the items are shown."""
    figure.suptitle(
        f"{title} ({shown} of {count} {noun})" if shown < count else title, **LITERAL_TEXT
    )


def name_ticks(axis: Any, names: Sequence[str], limit: int, **style: Any) -> None:
    """Label the ticks 0, 1, … with names, skipping some if there are more than `limit`."""
    every = -(-len(names) // limit)
    axis.set_ticks(range(0, len(names), every), list(map(shortened, names[::every])))
    for label in axis.get_ticklabels():
        label.set(**LITERAL_TEXT, **style)


def shortened(name: str, limit: int = 24) -> str:
    return name if len(name) <= limit else f"{name[: limit // 2 - 1]}…{name[-limit // 2 :]}"
