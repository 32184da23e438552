"""A layout that also keeps each label and caption within the length of what it belongs to."""

import re
from collections.abc import Iterator
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

_PIECE = re.compile(r"\\.|\$[^$]*\$| ")  # an escaped character, mathematics, or a space outside of both
_PAUSE = 8  # characters by which a break moves to follow a comma or the like
_PASSES = 3  # the most rounds of wrapping. A broken label narrows the panels, so others may have to follow.


class WrappingLayout(ConstrainedLayoutEngine):
    """A constrained layout that breaks long texts into lines.

    Matplotlib makes room for the height of a text, but lets its ends run into the neighbours.
    """

    def execute(self, fig: Figure) -> Any:
        found = super().execute(fig)
        for _ in range(_PASSES):
            if not sum(_wrap(text, room) for text, room in _texts(fig)):
                break
            found = super().execute(fig)
        return found


def _texts(parent: Figure | SubFigure) -> Iterator[tuple[Text, float]]:
    """The labels, titles and captions, each with the length in pixels that it may have."""
    for text in parent.texts:
        yield text, parent.bbox.width
    for part in parent.subfigs:
        yield from _texts(part)
    for axes in parent.axes:
        if axes.figure is parent:
            yield axes.title, axes.bbox.width
            yield axes.xaxis.label, axes.bbox.width
            yield axes.yaxis.label, axes.bbox.height


def _wrap(text: Text, room: float) -> bool:
    """Break a text that is longer than its room into lines of similar length, and say whether it changed."""
    words, extent = text.get_text(), text.get_window_extent()
    length = extent.height if text.get_rotation() else extent.width
    if not 0 < room < length:
        return False
    longest = max(words.split("\n"), key=len)
    spaces = np.array([piece.start() for piece in _PIECE.finditer(longest) if piece[0] == " "])
    if not len(spaces):
        return False
    broken, lines = list(longest), ceil(length / room)
    is_pause = np.array([longest[place - 1] in ",.:" for place in spaces])
    for line in range(1, lines):
        broken[spaces[np.argmin(abs(spaces - line * len(longest) / lines) - _PAUSE * is_pause)]] = "\n"
    text.set_text(words.replace(longest, "".join(broken)))
    return True
