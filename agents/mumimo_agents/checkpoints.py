"""The checkpoint format: one network's weights, which `torch.load(..., weights_only=True)` can read."""

import importlib
import io
import zipfile
from pathlib import Path
from typing import Any

import torch
from torch import nn

FORMAT = "mumimo-checkpoint"
FORMAT_VERSION = 1
# The names are part of the format. The classes may move.
_NETWORKS = {
    "knet": "knet.KNet",
    "edge-net": "edge_net.EdgeNet",
    "flat-mlp": "flat_mlp.FlatMlp",
    "pnet": "pnet.PNet",
    "deepfp": "deepfp.DeepFP",
}


def encode(network: nn.Module, **extras: Any) -> bytes:
    """A checkpoint's bytes. `extras` may hold tensors, numbers, text, and lists and dicts of those."""
    name = next(name for name, path in _NETWORKS.items() if path.endswith(f".{type(network).__name__}"))
    weights = {key: value.cpu() for key, value in network.state_dict().items()}
    content = {"format": FORMAT, "format_version": FORMAT_VERSION, "network": name, "config": network.config}
    buffer = io.BytesIO()
    torch.save({**content, "weights": weights, **extras}, buffer)
    return buffer.getvalue()


def read(path: Path) -> dict[str, Any]:
    """A checkpoint's content, on the CPU. Nothing in the file is run."""
    data = path.read_bytes()
    foreign = f"{path} is not a checkpoint written by mumimo-gym"
    if not data.startswith(b"PK"):
        raise ValueError(f"{path} is empty" if not data else foreign)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            intact = archive.testzip() is None  # torch does not look at the checksums
    except Exception:
        intact = False
    if not intact:
        raise ValueError(f"{path} is cut short or damaged")
    try:
        content = torch.load(io.BytesIO(data), map_location="cpu", weights_only=True)
    except Exception:
        raise ValueError(foreign) from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(foreign)
    if content.get("format_version") != FORMAT_VERSION or content.get("network") not in _NETWORKS:
        raise ValueError(
            f"{path} comes from a newer release: it holds {content.get('network')!r} in format version "
            f"{content.get('format_version')!r}, and this release reads version {FORMAT_VERSION}. Upgrade mumimo-gym"
        )
    return content


def load_network(path: Path) -> nn.Module:
    content = read(path)
    module, _, name = _NETWORKS[content["network"]].partition(".")
    kind = getattr(importlib.import_module(f"mumimo_agents.networks.{module}"), name)
    try:
        with torch.random.fork_rng(devices=[]):  # initial weights would draw from the global generator
            network = kind(**content["config"])
        network.load_state_dict(content["weights"])
    except (KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{path} is damaged: its weights do not fit a {name} ({type(error).__name__})") from None
    return network.eval()
