"""One frame of the paper's task."""

from collections.abc import Sequence

import numpy as np

from mumimo_gym.envs.canvas import INK, Canvas, Panel, cell_colour, schematic_positions
from mumimo_gym.radio.network import Network, sizes_of

_MOST_LABELLED_USERS = 40


def draw_frame(
    network: Network, rbg: np.ndarray, wsr: Sequence[float], reference_wsr: np.ndarray | None, horizon: int
) -> np.ndarray:
    """Draw an RGB picture, uint8 (400, 1200, 3). A cell has the same colour in the map and in the schedule."""
    canvas = Canvas(1200, 400)
    _draw_cells(canvas, network)
    _draw_schedule(canvas, rbg, sizes_of(network).rbgs, network.serving)
    _draw_curve(canvas, wsr, reference_wsr, horizon)
    return canvas.pixels()


def _draw_cells(canvas: Canvas, network: Network) -> None:
    sites, users, title = network.cell_positions, network.user_positions, "Cells and users"
    if sites is None or users is None:
        (sites, users), title = schematic_positions(sizes_of(network).cells, network.serving), f"{title} (schematic)"
    panel = canvas.cells(Panel(15, 40, 365, 390), sites, users)
    canvas.title(panel, title)
    for u, position in enumerate(users):
        x, y = panel.at(*position)
        canvas.dot((x, y), 3.5, cell_colour(network.serving[u]))
        if len(users) <= _MOST_LABELLED_USERS:
            canvas.text((x + 5, y - 7), str(u), 11, "lm")


def _draw_schedule(canvas: Canvas, rbg: np.ndarray, rbgs: int, serving: np.ndarray) -> None:
    """Draw who holds which RBG. A place is darker where a start has put several of a user's slots on it."""
    held = np.array([np.bincount(slots + 1, minlength=rbgs + 1)[1:] for slots in rbg])[..., None]
    colours = np.array([cell_colour(b) for b in serving])[:, None]
    panel = Panel(425, 40, 765, 350, (-0.5, rbgs - 0.5, len(rbg) - 0.5, -0.5))
    canvas.grid(panel, np.where(held > 0, colours / np.maximum(held, 1), 255).astype(np.uint8))
    canvas.axes(panel, "RBG (darker: several slots)" if held.max() > 1 else "RBG", "user")
    canvas.title(panel, f"Who holds which RBG: {held.sum()} of {rbg.size} slots")


def _draw_curve(canvas: Canvas, wsr: Sequence[float], reference_wsr: np.ndarray | None, horizon: int) -> None:
    curves = [("agent", np.array(wsr), cell_colour(0), 2.5)]
    if reference_wsr is not None:
        curves.insert(0, ("reference", reference_wsr, INK, 1))  # type: ignore[arg-type]
    top = 1.08 * max(values.max() for _, values, _, _ in curves) or 1.0
    panel = Panel(845, 40, 1185, 350, (-0.02 * horizon, 1.02 * horizon, 0, top))
    canvas.axes(panel, "iteration", "bit/s/Hz", whole=False)
    canvas.title(panel, f"WSR {wsr[-1]:,.1f} at iteration {len(wsr) - 1}")
    for place, (name, values, colour, width) in enumerate(curves):
        canvas.line(zip(*panel.at(np.arange(len(values)), values), strict=True), colour, width)
        canvas.text((panel.right - 10, panel.bottom - 14 - 18 * place), name, 13, "rm", colour)
    canvas.dot(panel.at(len(wsr) - 1, wsr[-1]), 4, cell_colour(0))
