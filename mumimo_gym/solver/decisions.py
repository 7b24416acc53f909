"""From one decision to the next. The scheduling envs and `solve` both go this way."""

from collections.abc import Iterator

import numpy as np

from mumimo_gym.solver.stepper import Stepper


def reach_decision(stepper: Stepper) -> None:
    stepper.move_beams()
    stepper.price_edges()


def follow_order(
    stepper: Stepper, order: np.ndarray, *, skip_uncontested: bool, observed: bool = True
) -> Iterator[float]:
    """Decode `order`, and run to the next decision that an agent is asked for. Yields each iteration's WSR at its end.

    If that decision will not be `observed`, only its contested users' edges need be right.
    """
    while True:
        was_contested = skip_uncontested and stepper.is_contested
        stepper.assign(order)  # in a skipped iteration every order gives the same schedule
        yield stepper.wsr
        if not skip_uncontested or stepper.completed == stepper.horizon:
            reach_decision(stepper)
            return
        # Contests come in runs, and screening is wasted on an iteration that will be observed in full.
        screened = not (observed and was_contested)
        stepper.move_beams()
        stepper.price_edges(screened=screened)
        if stepper.is_contested:
            if screened and observed:
                stepper.price_the_rest()
            return
