"""Rewards, as differences of a running score."""

REWARDS = ("terminal", "relative", "dense")
SCALES = {"relative": 1, "scaled": 10}  # of the rewards that are a multiple of the relative gain


def score(reward: str, wsr: float, reference_wsr: float, finished: bool) -> float:
    """The return so far. A step pays the change in it, so skipped iterations need no sum of their own."""
    if reward == "dense":
        return wsr - reference_wsr
    if not finished:
        return 0.0
    return SCALES[reward] * relative_gain(wsr, reference_wsr) if reward in SCALES else wsr - reference_wsr


def relative_gain(wsr: float, reference_wsr: float) -> float:
    """The gain over the reference as a share of the reference's WSR, or 0 if that is 0."""
    return (wsr - reference_wsr) / reference_wsr if reference_wsr else 0.0
