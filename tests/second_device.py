"""A simulated second device. Its tensors claim to be on `meta`, live on the CPU, and mix with no others."""

import torch
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only

DEVICE, aten = torch.device("meta"), torch.ops.aten
# These make a GPU's host wait: they read a number, have a shape that depends on the data, or check a result.
WAITING = {aten._local_scalar_dense, aten.nonzero, aten.masked_select, aten.equal, aten._linalg_check_errors}
WAITING |= {aten._linalg_svd}


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        remote = torch.Tensor._make_wrapper_subclass(cls, held.shape, device=DEVICE, **layout)
        remote.held = held
        return remote

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        raise AssertionError("a remote tensor outside SecondDevice")


class SecondDevice(TorchDispatchMode):
    """Within it, `DEVICE` works. It counts the `waits`, and lists the shapes that were `fetched` to the CPU."""

    def __init__(self):
        super().__init__()
        self.waits, self.fetched = 0, []

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs, op = dict(kwargs or {}), func.overloadpacket
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        was_remote = any(isinstance(tensor, Remote) for tensor in tensors)
        if op in (aten._to_copy, aten.copy_):
            is_remote = (kwargs.get("device") or args[0].device) == DEVICE
            if crosses := is_remote != isinstance(args[-1] if op is aten._to_copy else args[1], Remote):
                self.waits += not kwargs.get("non_blocking")
            self.fetched += [tuple(args[0].shape)] * (crosses and not is_remote)
        else:
            if was_remote and any(not isinstance(tensor, Remote) and tensor.ndim for tensor in tensors):
                raise RuntimeError(f"{func} got tensors on two devices")
            is_remote = kwargs["device"] == DEVICE if kwargs.get("device") else was_remote
            masked = op in (aten.index, aten.index_put_) and any(tensor.dtype == torch.bool for tensor in tensors[1:])
            self.waits += was_remote and (op in WAITING or masked)
        own = {"device": torch.device("cpu")} if kwargs.get("device") else {}
        plain_args, plain_kwargs = tree_map_only(Remote, lambda remote: remote.held, (args, kwargs | own))
        result = func(*plain_args, **plain_kwargs)
        if not is_remote:
            return result
        result = tree_map_only(torch.Tensor, lambda tensor: Remote(tensor.resolve_conj().resolve_neg()), result)
        return return_and_correct_aliasing(func, args, kwargs, result) if func._schema.is_mutable else result
