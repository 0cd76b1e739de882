"""The picture that the built-in environments render."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

BLUE, RED, ORANGE = "#1f77b4", "#d62728", "#ff7f0e"

_WIDTH, _LEFT, _RIGHT, _TOP, _ROW, _BAR, _GAP = 480, 84, 400, 56, 48, 32, 10
_FEWEST_ROWS = 2


def bar_picture(
    title: str, bars: Mapping[str, int], limit: int, colours: Sequence[str] = (BLUE, RED)
) -> NDArray[np.uint8]:
    """Labelled bars on a scale from 0 to ``limit``, as an RGB image that grows to hold them."""
    from PIL import Image, ImageDraw, ImageFont

    rows = max(len(bars), _FEWEST_ROWS)
    image = Image.new("RGB", (_WIDTH, _TOP + _ROW * rows + (_ROW - _BAR) // 2), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(18)
    left = max(_LEFT, *(int(draw.textlength(label, font)) + 2 * _GAP for label in bars))
    draw.text((_WIDTH // 2, _TOP // 2), title, "black", font, anchor="mm")
    for row, (label, count) in enumerate(bars.items()):
        top = _TOP + _ROW * row + _ROW // 2 * (rows - len(bars))
        draw.rectangle((left, top, _RIGHT, top + _BAR), "#e6e6e6")
        if count:
            end = left + (_RIGHT - left) * min(count / limit, 1)
            draw.rectangle((left, top, end, top + _BAR), colours[row])
        draw.text((left - _GAP, top + _BAR // 2), label, "black", font, anchor="rm")
        draw.text((_RIGHT + _GAP, top + _BAR // 2), str(count), "black", font, anchor="lm")
    return np.array(image)
