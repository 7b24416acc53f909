"""Whether a batch of envs fits its device."""

import torch

from mumimo_gym.machine import memory_limit
from mumimo_gym.radio.sizes import Sizes


def check_batch(count: int, sizes: Sizes, device: torch.device) -> None:
    """The host holds each env's network too, while it draws and stacks them."""
    limits = {torch.device("cpu"): (memory_limit(), 3 * sizes.held_bytes())}
    if device.type == "cuda":
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        limits[device] = torch.cuda.mem_get_info(device)[0] + cached, peak_bytes(sizes)
    else:
        limits[device] = memory_limit(), peak_bytes(sizes) + sizes.held_bytes()
    place, (room, each) = min(limits.items(), key=lambda entry: entry[1][0] / entry[1][1])
    if count * each > room:
        raise ValueError(
            f"the batch is too big for {place}: num_envs={count} needs about {count * each / 2**30:,.1f} GiB, and "
            f"there are {room / 2**30:,.1f}. num_envs={room // each} would fit"
        )


def peak_bytes(sizes: Sizes) -> int:
    """An estimate for one env. The first iteration needs most, as a random start crowds some RBGs."""
    cells, rbgs, users, slots, rx, tx, streams = sizes
    load = users * slots / rbgs
    links, layers = min(users * slots, load + 5 * load**0.5 + 2), min(slots, 2 * slots // rbgs + 6)
    channels, terms = cells * rbgs * users * rx * tx, cells * rbgs * users * layers * streams * tx
    arriving = rbgs * users * rx * users * layers * streams
    edges = users * rbgs * streams * (slots * (5 * tx + 2 * links * streams) + 2 * links * tx)
    return int(8 * (7 * channels + 2 * terms + 5 * arriving + edges))
