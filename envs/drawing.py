"""The picture that the built-in environments render."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

_SIZE = (480, 160)
_LEFT, _RIGHT, _TOP, _ROW, _BAR = 84, 400, 56, 48, 32
_COLOURS = ("#1f77b4", "#d62728")


def bar_picture(title: str, bars: Mapping[str, int], limit: int) -> NDArray[np.uint8]:
    """Up to two labelled bars on a scale from 0 to ``limit``, as an RGB image."""
    from PIL import Image, ImageDraw, ImageFont

    image = Image.new("RGB", _SIZE, "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(18)
    draw.text((_SIZE[0] // 2, _TOP // 2), title, "black", font, anchor="mm")
    for row, (label, count) in enumerate(bars.items()):
        top = _TOP + _ROW * row + _ROW // 2 * (len(_COLOURS) - len(bars))
        draw.rectangle((_LEFT, top, _RIGHT, top + _BAR), "#e6e6e6")
        if count:
            end = _LEFT + (_RIGHT - _LEFT) * min(count / limit, 1)
            draw.rectangle((_LEFT, top, end, top + _BAR), _COLOURS[row])
        draw.text((_LEFT - 10, top + _BAR // 2), label, "black", font, anchor="rm")
        draw.text((_RIGHT + 10, top + _BAR // 2), str(count), "black", font, anchor="lm")
    return np.array(image)
