"""One set of channels, and the ways of saving it."""

from pathlib import Path

import h5py
import hdf5storage
import numpy as np
from scipy.io import savemat

import mumimo_gym as mg

AXES = "sample cell rbg user rx tx"
POWERS = {"noise_power": 0.1, "max_power": 1}
RNG = np.random.default_rng(0)
CLEAN = (RNG.standard_normal((12, 2, 3, 4, 2, 5, 2)).astype(np.float32).view(np.complex64)[..., 0]).astype(complex)


def save_hdf5(path, content):
    with h5py.File(path, "w") as file:
        for name, value in content.items():
            file.create_group(name).update(value) if isinstance(value, dict) else file.update({name: value})


def save_v73(path, content):
    def struct(fields):
        return np.array([tuple(fields.values())], [(name, object) for name in fields])

    content = {name: struct(value) if isinstance(value, dict) else value for name, value in content.items()}
    hdf5storage.savemat(path, content, appendmat=False, store_python_metadata=False, truncate_existing=True)


def save_npz(path, content):
    with Path(path).open("wb") as file:
        np.savez(file, **content)


def save_npy(path, content):
    with Path(path).open("wb") as file:
        np.save(file, *content.values())


MATLAB = [lambda path, content: savemat(path, content, appendmat=False, do_compression=True), save_v73]
NAMED = [*MATLAB, save_hdf5, save_npz]


def load(save, content, path="my données.DAT", **arguments):
    save(path, content)
    return mg.ChannelDataset(path, **{"axes": AXES, **POWERS} | arguments)


def channels_of(dataset):
    return np.array([network.channels for network in dataset])
