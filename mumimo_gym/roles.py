"""What an agent or a checkpoint is for: its task, and its role in that task."""

import enum

WSR = "wsr"  # the paper's task: the weighted sum rate of one frozen network
TRAFFIC = "traffic"


class Role(enum.StrEnum):
    """The values are stored in checkpoints."""

    SCHEDULER = "scheduler"
    BEAM_RULE = "beam-rule"


class Declared:
    """The base of the agents that the loader makes. A user's own object says nothing, and may be tried on any task."""

    task: str | None = WSR  # None for a user's plain function
    role: Role = Role.SCHEDULER
    has_kernels = False  # playing it deterministically, at any size, compiles those and changes nothing else


def check_task(agent: object, task: str) -> None:
    if isinstance(agent, Declared) and agent.task not in (task, None):
        raise TypeError(f"this agent is for the {agent.task} task, and cannot play the {task} task (see --task)")
