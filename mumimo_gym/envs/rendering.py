"""One frame of an episode. It uses no pyplot, so it needs no display and leaves the user's figures alone."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import RegularPolygon
from matplotlib.ticker import MaxNLocator

from mumimo_gym.palette import COLOURS
from mumimo_gym.radio import geometry
from mumimo_gym.radio.network import Network, sizes_of

_MOST_LABELLED_USERS = 40


def draw_frame(
    network: Network, rbg: np.ndarray, wsr: Sequence[float], reference_wsr: np.ndarray | None, horizon: int
) -> np.ndarray:
    """uint8 (400, 1200, 3). A cell has one colour in the map and in the schedule."""
    figure = Figure(figsize=(12, 4), dpi=100, facecolor="white")
    canvas = FigureCanvasAgg(figure)
    cells, schedule, curve = figure.subplots(1, 3)
    figure.subplots_adjust(left=0.055, right=0.985, bottom=0.13, top=0.91, wspace=0.24)
    colours = to_rgba_array([COLOURS[b % len(COLOURS)] for b in range(sizes_of(network).cells)])
    _draw_cells(cells, network, colours)
    _draw_schedule(schedule, rbg, sizes_of(network).rbgs, colours[network.serving])
    _draw_curve(curve, wsr, reference_wsr, horizon)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def _draw_cells(axes: Axes, network: Network, colours: np.ndarray) -> None:
    sites, users = network.cell_positions, network.user_positions
    if sites is None or users is None:
        sites, users = _schematic_positions(network)
        axes.set(title="Cells and users (schematic)", xticks=[], yticks=[])
    else:
        axes.set(title="Cells and users", xlabel="km", ylabel="km")
    if np.allclose(sites, geometry.site_positions(len(sites))):
        for site, colour in zip(sites, colours, strict=True):
            axes.add_patch(RegularPolygon(site, 6, radius=geometry.CORNER_DISTANCE_KM, color=colour, alpha=0.15))
    axes.scatter(sites[:, 0], sites[:, 1], c=colours, marker="^", s=80, edgecolors="black")
    axes.scatter(users[:, 0], users[:, 1], c=colours[network.serving], s=22)
    if len(users) <= _MOST_LABELLED_USERS:
        for u, position in enumerate(users):
            axes.annotate(str(u), position, xytext=(3, 3), textcoords="offset points", fontsize=8)
    axes.set_aspect("equal", adjustable="datalim")


def _schematic_positions(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Hexagonal sites, each with its users on a circle."""
    sites = geometry.site_positions(sizes_of(network).cells)
    users = sites[network.serving]
    for b in range(len(sites)):
        members = np.flatnonzero(network.serving == b)
        angles = np.linspace(0, 2 * np.pi, len(members), endpoint=False)
        users[members] += geometry.SITE_DISTANCE_KM / 3 * np.column_stack([np.cos(angles), np.sin(angles)])
    return sites, users


def _draw_schedule(axes: Axes, rbg: np.ndarray, rbgs: int, user_colours: np.ndarray) -> None:
    picture = np.ones((len(rbg), rbgs, 4))
    user, slot = np.nonzero(rbg >= 0)
    picture[user, rbg[user, slot]] = user_colours[user]
    axes.imshow(picture, aspect="auto", interpolation="nearest")
    axes.set(title=f"Who holds which RBG: {len(user)} of {rbg.size} slots", xlabel="RBG", ylabel="user")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _draw_curve(axes: Axes, wsr: Sequence[float], reference_wsr: np.ndarray | None, horizon: int) -> None:
    if reference_wsr is not None:
        axes.plot(reference_wsr, color="black", linestyle="--", label="reference")
    axes.plot(wsr, color=COLOURS[0], marker="o", markevery=[-1], label="agent")
    axes.set(title=f"WSR {wsr[-1]:,.1f} at iteration {len(wsr) - 1}", xlabel="iteration", ylabel="WSR (bit/s/Hz)")
    axes.set_xlim(-0.02 * horizon, 1.02 * horizon)
    axes.xaxis.set_major_locator(MaxNLocator(nbins=5, integer=True))
    axes.legend(loc="lower right", frameon=False)
