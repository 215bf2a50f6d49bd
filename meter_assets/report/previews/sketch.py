"""A small SVG chart, drawn without a plotting library so that it costs a run almost nothing."""

import html
import math
from collections.abc import Iterator, Sequence

from meter_assets.report.charts import BLUE, INK, PALE
from meter_assets.report.previews.queries import Plot
from meter_assets.report.tables import Row

_WIDTH, _HEIGHT = 560, 230
_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 545, 34, 184
_MOST_LABELS = 7


def sketch(plot: Plot, points: Sequence[Row]) -> str:
    """Draw each row's `y` above its `x`, evenly spaced in the order given."""
    values = [float(point["y"] or 0) for point in points]
    ticks = _ticks(min(0, *values), max(0, *values))
    step = (_RIGHT - _LEFT) / len(points)
    places = [_LEFT + (n + 0.5) * step for n in range(len(points))]

    def height(value: float) -> float:
        return _BOTTOM - (value - ticks[0]) / (ticks[-1] - ticks[0]) * (_BOTTOM - _TOP)

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" font-family="sans-serif" '
        f'font-size="11" text-anchor="middle" fill="{INK}"><rect width="100%" height="100%" fill="#fff"/>',
        _text(_WIDTH / 2, 18, plot.title, 'font-weight="bold" font-size="13"'),
        _text((_LEFT + _RIGHT) / 2, _HEIGHT - 10, plot.across),
        _text(-(_TOP + _BOTTOM) / 2, 14, plot.up, 'transform="rotate(-90)"'),
    ]
    for tick in ticks:
        parts.append(f'<path d="M{_LEFT} {height(tick):.0f}H{_RIGHT}" stroke="{PALE}" stroke-width="0.5"/>')
        parts.append(_text(_LEFT - 6, height(tick) + 4, f"{tick:,.6g}", 'text-anchor="end"'))
    for n in range(0, len(points), math.ceil(len(points) / _MOST_LABELS)):
        parts.append(_text(places[n], _BOTTOM + 16, str(points[n]["x"])[:24]))
    parts += _marks(places, [height(value) for value in values], height(0), min(0.8 * step, 60), is_line=plot.is_line)
    return "".join(parts) + "</svg>"


def _marks(xs: list[float], ys: list[float], zero: float, width: float, *, is_line: bool) -> Iterator[str]:
    if is_line and len(xs) > 1:
        corners = " ".join(f"{x:.0f},{y:.0f}" for x, y in zip(xs, ys, strict=True))
        yield f'<polyline points="{corners}" fill="none" stroke="{BLUE}" stroke-width="1.5"/>'
    else:
        strokes = "".join(f"M{x:.0f} {zero:.0f}V{y:.1f}" for x, y in zip(xs, ys, strict=True))
        yield f'<path d="{strokes}" stroke="{BLUE}" stroke-width="{width:.1f}"/>'


def _ticks(low: float, high: float) -> list[float]:
    """Round numbers that enclose a range."""
    high = high if high > low else low + 1
    power = 10 ** math.floor(math.log10((high - low) / 4))
    step = next(size * power for size in (1, 2, 5, 10) if 4 * size * power >= high - low)
    return [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _text(x: float, y: float, text: str, attributes: str = "") -> str:
    printable = "".join(character for character in text if character.isprintable())
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{html.escape(printable)}</text>'
