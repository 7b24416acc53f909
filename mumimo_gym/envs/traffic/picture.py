"""One frame of the traffic task: the TTI that was just played, and the queues that the next decision meets."""

from collections.abc import Sequence

import numpy as np
from PIL import ImageColor

from mumimo_gym.envs.canvas import FAINT, INK, Canvas, Panel, cell_colour, schematic_positions
from mumimo_gym.traffic.generated import GeneratedTrace
from mumimo_gym.traffic.kernels.layout import DELIVERED, DROPPED, MCS
from mumimo_gym.traffic.simulator import Simulator
from mumimo_gym.traffic.trace import traffic_of

_SENT, _LOST, _LATE = "#9fb8c8", "#E69F00", "#c00000"
_SCORES = {"frames": "{:.1%} of frames late", "files": "{:.1f} TTIs a file", "full-buffer": "utility {:,.0f} kbit/s"}


def draw_frame(simulator: Simulator, history: Sequence[np.ndarray], span: int) -> np.ndarray:
    """uint8 (704, 1200, 3) of env 0. `history` has the report's counts of up to `span` TTIs."""
    canvas, episode = Canvas(1200, 704), simulator.episodes[0]
    score = _SCORES[traffic_of(simulator.traces[0])].format(episode["score"])
    canvas.text((600, 18), f"TTI {episode['tti']} of {episode['horizon']}: {score}", 18)
    serving = simulator.observed.serving[0]
    by_cell = serving.argsort(kind="stable")
    _draw_map(canvas, simulator, serving)
    _draw_power(canvas, simulator.report.shares[0], serving, simulator.sizes.cells)
    _draw_history(canvas, history, span, by_cell, serving)
    _draw_queues(canvas, simulator, by_cell, serving)
    return canvas.pixels()


def _draw_map(canvas: Canvas, simulator: Simulator, serving: np.ndarray) -> None:
    trace, counts = simulator.traces[0], simulator.report.counts[:, 0]
    generated = isinstance(trace, GeneratedTrace)
    sites, users = trace.drop[:2] if generated else schematic_positions(simulator.sizes.cells, serving)
    panel = canvas.cells(Panel(60, 64, 400, 404), sites, users)
    canvas.title(panel, "Who is served, and with how much power" + " (schematic)" * (not generated))
    for u, power in enumerate(simulator.report.shares[0].sum(axis=2).mean(axis=1)):
        place, colour = panel.at(*users[u]), cell_colour(serving[u])
        if power:
            canvas.line([panel.at(*sites[serving[u]]), place], colour, 0.5 + 5 * power)
        if counts[DROPPED, u] or (counts[MCS, u] >= 0 and not counts[DELIVERED, u]):
            canvas.dot(place, 9, None, _LATE if counts[DROPPED, u] else _LOST)
        canvas.dot(place, 4, colour)


def _draw_power(canvas: Canvas, shares: np.ndarray, serving: np.ndarray, cells: int) -> None:
    """A bar for each cell and RBG, with a piece for each stream. A user has one shade."""
    rbgs = shares.shape[1]
    panel = Panel(60, 444, 440, 654, (-0.5, rbgs - 0.5, cells - 0.5, -0.5))
    for b in range(cells):
        members = np.flatnonzero(serving == b)
        shades = [cell_colour(b, 1 - 0.7 * place / len(members)) for place in range(len(members))]
        for k in range(rbgs):
            left, own = k - 0.46, shares[members, k]
            canvas.box(panel.at(left, b - 0.4), panel.at(k + 0.46, b + 0.4), "#f2f2f2")
            for place, s in zip(*np.nonzero(own), strict=True):
                right = left + 0.92 * own[place, s]
                canvas.box(panel.at(left, b - 0.4), panel.at(right, b + 0.4), shades[place])
                canvas.line([panel.at(left, b - 0.4), panel.at(left, b + 0.4)], "white")
                left = right
    canvas.axes(panel, "RBG", "cell")
    canvas.title(panel, f"{np.count_nonzero(shares)} streams, and their shares of the power")


def _draw_history(
    canvas: Canvas, history: Sequence[np.ndarray], span: int, order: np.ndarray, serving: np.ndarray
) -> None:
    panel, events = (
        Panel(520, 64, 900, 654, (0.5 - span, 0.5, len(order) - 0.5, -0.5)),
        np.zeros((len(order), span), int),
    )
    if history:
        counts = np.stack(list(history), axis=-1)[:, order]
        events[:, -len(history) :] = np.where(
            counts[DROPPED], 3, (counts[MCS] >= 0) * np.where(counts[DELIVERED], 1, 2)
        )
    colours = np.array([ImageColor.getrgb(colour) for colour in ("white", _SENT, _LOST, _LATE)], np.uint8)
    canvas.grid(panel, colours[events])
    for row in np.flatnonzero(np.diff(serving[order])):
        canvas.line([panel.at(0.5 - span, row + 0.5), panel.at(0.5, row + 0.5)], FAINT)
    canvas.axes(panel, "TTIs before now", "user")
    for x, (name, colour) in zip(
        (545, 675, 780), (("block arrived", _SENT), ("block lost", _LOST), ("frame dropped", _LATE)), strict=True
    ):
        canvas.box((x, 42), (x + 10, 54), colour)
        canvas.text((x + 15, 48), name, 13, "lm")


def _draw_queues(canvas: Canvas, simulator: Simulator, order: np.ndarray, serving: np.ndarray) -> None:
    seen, full = simulator.observed, traffic_of(simulator.traces[0]) == "full-buffer"
    budget, rows = float(seen.budget[0, 0]), (len(order) - 0.5, -0.5)
    bits = (seen.mean_throughput if full else seen.queue_bits)[0] / 1000
    top = 2 ** np.ceil(
        np.log2(max(bits.max(), 1.5e-3 * simulator.episodes["bits"][0] * (not full), 1))
    )  # a steady scale
    queues, ages = Panel(912, 64, 1090, 654, (0, top, *rows)), Panel(1102, 64, 1188, 654, (0, budget or 100, *rows))
    for row, u in enumerate(order):
        if bits[u]:
            canvas.box(queues.at(0, row - 0.38), queues.at(bits[u], row + 0.38), cell_colour(serving[u]))
        if seen.packets[0, u]:
            age = seen.oldest_age[0, u]
            length, urgent = (budget - age, budget - age <= 0.3 * budget) if budget else (min(age + 1, 100), False)
            canvas.box(ages.at(0, row - 0.38), ages.at(length, row + 0.38), _LATE if urgent else FAINT)
    titles = ("throughput, Mbit/s" if full else "queue, kbit", "TTIs left" if budget else "age, TTIs")
    for panel, title in zip((queues, ages)[: 2 - full], titles, strict=False):
        canvas.box(panel[:2], panel[2:4], None, INK)
        canvas.title(panel, title)
        canvas.text((panel.left, panel.bottom + 12), "0", anchor="lm")
        canvas.text((panel.right, panel.bottom + 12), f"{panel.limits[1]:g}", anchor="rm")
