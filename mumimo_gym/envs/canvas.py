"""Shapes, text and plain axes. Positions are pixels from the top left."""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from mumimo_gym.palette import COLOURS
from mumimo_gym.radio import geometry

INK, FAINT = "#1a1a1a", "#b0b0b0"
_FINE = 2  # shapes are drawn that much larger and then averaged, which smooths their edges
Point = Any


def cell_colour(b: int, strength: float = 1.0) -> tuple[int, ...]:
    """The RGB colour of cell b, which is paler for a `strength` under 1."""
    return tuple(round(255 - strength * (255 - part)) for part in ImageColor.getrgb(COLOURS[b % len(COLOURS)]))


class Panel(NamedTuple):
    """A box of pixels, and the values at its left, right, bottom and top edges."""

    left: float
    top: float
    right: float
    bottom: float
    limits: tuple[float, float, float, float] = (0, 1, 0, 1)

    def at(self, x: Any, y: Any) -> Point:
        x_low, x_high, y_low, y_high = self.limits
        across, up = (x - x_low) / (x_high - x_low), (y - y_low) / (y_high - y_low)
        return self.left + across * (self.right - self.left), self.bottom - up * (self.bottom - self.top)


class Canvas:
    def __init__(self, width: int, height: int) -> None:
        self._image = Image.new("RGB", (_FINE * width, _FINE * height), "white")
        self._draw = ImageDraw.Draw(self._image)
        self._texts: list[tuple[Point, str, int, str, Any]] = []

    def pixels(self) -> np.ndarray:
        image = self._image.reduce(_FINE)
        for (x, y), text, size, anchor, colour in self._texts:
            mask, left, top = _lettering(text, size, anchor)
            image.paste(colour, (round(x) + left, round(y) + top), mask)
        return np.array(image)

    def text(self, point: Point, text: str, size: int = 12, anchor: str = "mm", colour: Any = INK) -> None:
        """Write `text` at `point`. The `anchor` is Pillow's: l, m or r, and then m for the middle."""
        self._texts.append((point, text, size, anchor, colour))

    def line(self, points: Iterable[Point], colour: Any, width: float = 1) -> None:
        self._draw.line(_fine(points), colour, round(_FINE * width))

    def polygon(self, points: Iterable[Point], fill: Any, outline: Any = None) -> None:
        self._draw.polygon(_fine(points), fill, outline)

    def box(self, corner: Point, opposite: Point, fill: Any, outline: Any = None) -> None:
        (x0, y0), (x1, y1) = _fine([corner, opposite])
        self._draw.rectangle((min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1)), fill, outline, _FINE)

    def dot(self, point: Point, radius: float, fill: Any, outline: Any = None) -> None:
        x, y = point
        self._draw.ellipse(_fine([(x - radius, y - radius), (x + radius, y + radius)]), fill, outline, 2 * _FINE)

    def grid(self, panel: Panel, colours: np.ndarray) -> None:
        """Fill a panel with uint8 (rows, columns, 3)."""
        (left, top), (right, bottom) = np.rint(_fine([panel[:2], panel[2:4]])).astype(int).tolist()
        self._image.paste(
            Image.fromarray(colours).resize((right - left, bottom - top), Image.Resampling.NEAREST), (left, top)
        )

    def title(self, panel: Panel, text: str) -> None:
        self.text(((panel.left + panel.right) / 2, panel.top - 16), text, 15)

    def axes(self, panel: Panel, x_label: str, y_label: str, *, whole: bool = True) -> None:
        """Draw a frame with labels and ticks. Those of the y axis are whole numbers if `whole` is set."""
        self.box(panel[:2], panel[2:4], None, INK)
        for x in _ticks(*panel.limits[:2], whole=True):
            self.text((panel.at(x, 0)[0], panel.bottom + 12), f"{x:g}")
        for y in _ticks(*sorted(panel.limits[2:]), whole=whole):
            self.text((panel.left - 5, panel.at(0, y)[1]), f"{y:g}", anchor="rm")
        self.text(((panel.left + panel.right) / 2, panel.bottom + 32), x_label)
        self.text((panel.left - 5, panel.top - 16), y_label, anchor="rm")

    def cells(self, box: Panel, sites: np.ndarray, users: np.ndarray) -> Panel:
        """Draw the hexagons and their sites in a square box, and return the panel that places positions in km."""
        hexagonal = np.allclose(sites, geometry.site_positions(len(sites)))
        reach = geometry.CORNER_DISTANCE_KM * hexagonal
        points = np.concatenate([sites - reach, sites + reach, users])
        (x, y), half = (points.min(axis=0) + points.max(axis=0)) / 2, 0.53 * np.ptp(points, axis=0).max() or 1.0
        panel = box._replace(limits=(x - half, x + half, y - half, y + half))
        for b, (x, y) in enumerate(sites if hexagonal else ()):
            angles = np.pi / 6 + np.pi / 3 * np.arange(6)
            corners = panel.at(x + reach * np.cos(angles), y + reach * np.sin(angles))
            self.polygon(zip(*corners, strict=True), cell_colour(b, 0.15), "white")
        for b, site in enumerate(sites):
            x, y = panel.at(*site)
            self.polygon([(x, y - 8), (x + 7, y + 5), (x - 7, y + 5)], cell_colour(b), INK)
        return panel


def schematic_positions(cells: int, serving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions for a network that has none: hexagonal sites, each with its users on a circle."""
    sites = geometry.site_positions(cells)
    users = sites[serving]
    for b in range(cells):
        members = np.flatnonzero(serving == b)
        angles = np.linspace(0, 2 * np.pi, len(members), endpoint=False)
        users[members] += geometry.SITE_DISTANCE_KM / 3 * np.column_stack([np.cos(angles), np.sin(angles)])
    return sites, users


def _fine(points: Iterable[Point]) -> list[tuple[float, float]]:
    return [(_FINE * float(x), _FINE * float(y)) for x, y in points]


def _ticks(low: float, high: float, *, whole: bool) -> list[float]:
    unit = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = max(next(unit * m for m in (1, 2, 5, 10, 20) if (high - low) / (unit * m) <= 7), whole)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


@functools.lru_cache(maxsize=1024)
def _lettering(text: str, size: int, anchor: str) -> tuple[Image.Image, int, int]:
    font = _font(size)
    left, top, right, bottom = map(int, font.getbbox(text, anchor=anchor))
    mask = Image.new("L", (right - left + 1, bottom - top + 1))
    ImageDraw.Draw(mask).text((-left, -top), text, 255, font, anchor)
    return mask, left, top


@functools.cache
def _font(size: int) -> Any:
    return ImageFont.load_default(size)
