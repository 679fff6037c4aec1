"""A bar chart in text."""

import math
from collections.abc import Sequence
from statistics import fmean

ROWS = 10
_AXIS_WIDTH = 9
_EIGHTHS = " ▁▂▃▄▅▆▇█"


def bar_chart(values: Sequence[float | None], labels: Sequence[str], width: int) -> str:
    """Bars rise or hang from zero. Neighbours are averaged where the width is short. `·` is unknown."""
    group = next((size for size in (1, 2) if len(values) / size <= width - _AXIS_WIDTH), 4)
    groups = [
        [v for v in values[first : first + group] if v is not None] for first in range(0, len(values), group)
    ]
    bars = [fmean(known) if known else None for known in groups]
    span = [0.0, *(bar for bar in bars if bar is not None)]
    step = (max(span) - min(span)) / ROWS or 1
    lines = []
    for row in reversed(range(math.floor(min(span) / step), max(math.ceil(round(max(span) / step, 6)), 1))):
        cells = (("·" if row == 0 else " ") if bar is None else _cell(bar / step, row) for bar in bars)
        lines.append(f"{row * step:7.0f} │{''.join(cells)}")
    ticks = "".join(f"{label:<{12 // group}}" for label in labels[::12])
    return "\n".join([*lines, " " * _AXIS_WIDTH + ticks.rstrip()])


def _cell(height: float, row: int) -> str:
    if row >= 0:
        return _EIGHTHS[round(min(max(height - row, 0), 1) * 8)]
    return " ▀█"[round(min(max(row + 1 - height, 0), 1) * 2)]
