"""Opens .npy, .npz, .mat and HDF5 files by their content. Nothing is ever unpickled.

Variables inside structs and groups are named with dots, as in `data.H`.
"""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mumimo_gym.radio.files.variables import Index, Variable, cell_array, in_memory, kind_of, plain, unusable

_PICKLED = "a pickled object array, which is never loaded; save a numeric array instead, such as np.stack(items)"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_DEEPEST = 16  # HDF5 groups may form cycles

Named = Iterator[tuple[str, Variable]]


def detect_format(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(4104)
    if any(head[offset:].startswith(_HDF5) for offset in (0, 512, 1024, 2048, 4096)):
        return "HDF5"
    signatures = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"MATLAB": "mat"}
    return next((name for signature, name in signatures.items() if head.startswith(signature)), None)


def read_variables(path: Path) -> dict[str, Variable]:
    if not path.is_file():
        raise ValueError(f"no file {str(path)!r} (the working directory is {Path.cwd()})")
    kind = detect_format(path)
    if kind is None:
        raise ValueError(f"{path} is none of .npy, .npz, .mat (v5 to v7.3) and HDF5. Save the channels as one of those")
    try:
        return dict({"npy": _npy, "npz": _npz, "mat": _mat, "HDF5": _hdf5}[kind](path))
    except MemoryError:
        raise ValueError(f"{path} does not fit in memory. Save it as .npy or HDF5, which are read by sample") from None
    except Exception as error:  # each library has its own errors for this
        raise ValueError(f"{path} is cut short or damaged ({kind}: {error}). Copy or save it again") from None


def _npy(path: Path) -> Named:
    with path.open("rb") as file:
        pickled = _holds_objects(file)
    if pickled:
        yield "array", unusable(_PICKLED)
        return
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)

    def read(index: Index) -> np.ndarray:  # a fresh map each time, so that pages read earlier are let go
        return plain(np.array(np.load(path, mmap_mode="r", allow_pickle=False)[index]))

    yield "array", Variable(mapped.shape, kind_of(mapped.dtype), read)


def _holds_objects(file: Any) -> bool:
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    return read_header(file)[2].hasobject


def _npz(path: Path) -> Named:
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    pickled = _holds_objects(file)
                    file.seek(0)
                    variable = unusable(_PICKLED) if pickled else in_memory(np.lib.format.read_array(file))
                yield member.removesuffix(".npy"), variable


def _mat(path: Path) -> Named:
    from scipy.io import loadmat  # slow to import

    with path.open("rb") as file:
        content = loadmat(file)
    for name, value in content.items():
        if not name.startswith("__"):
            yield from _mat_value(name, value)


def _mat_value(name: str, value: Any) -> Named:
    if not isinstance(value, np.ndarray):
        yield name, unusable("a sparse matrix; save full(...) of it")
    elif value.dtype.names:  # a struct, or an array of structs, whose fields are then like cell arrays
        for field in value.dtype.names:
            yield from _mat_value(f"{name}.{field}", value[field].item() if value.size == 1 else value[field])
    elif value.dtype.hasobject:
        yield name, cell_array(value.shape, [_single(_mat_value("", item)) for item in value.ravel()])
    else:
        yield name, in_memory(value, from_matlab=True)


def _single(named: Named) -> Variable:
    """What one cell holds, unless that is a struct."""
    return dict(named).get("", unusable("a struct"))


def _hdf5(path: Path) -> Named:
    import h5py  # slow to import

    with path.open("rb") as raw:
        from_matlab = raw.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        for name, value in file.attrs.items():
            yield name, in_memory(value)
        yield from _hdf5_node(path, "", file, from_matlab, 0)


def _hdf5_node(path: Path, name: str, node: Any, from_matlab: bool, depth: int) -> Named:
    import h5py

    matlab_class = node.attrs.get("MATLAB_class")
    from_matlab = from_matlab or matlab_class is not None
    if isinstance(node, h5py.Group):
        for key in node if depth < _DEEPEST else ():
            if not key.startswith("#") and not isinstance(node.get(key, getlink=True), h5py.ExternalLink):
                yield from _hdf5_node(path, f"{name}.{key}" if depth else key, node[key], from_matlab, depth + 1)
    elif not isinstance(node, h5py.Dataset) or node.shape is None or node.attrs.get("MATLAB_empty"):
        yield name, unusable("empty")
    elif h5py.check_ref_dtype(node.dtype):
        cells = node[()].T
        items = [_single(_hdf5_node(path, "", node.file[cell], True, depth + 1)) for cell in cells.ravel()]
        yield name, cell_array(cells.shape, items)
    elif h5py.check_string_dtype(node.dtype):
        yield name, in_memory(np.array(node.asstr()[()], dtype=str))
    elif matlab_class in (b"char", "char"):
        yield name, in_memory("".join(map(chr, node[()].T.ravel())))
    else:
        yield name, _hdf5_dataset(path, node.name, node.shape, node.dtype, from_matlab)


def _hdf5_dataset(path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype, from_matlab: bool) -> Variable:
    """MATLAB stores axes in reverse. The file is opened for each read, which is safe after a fork."""
    import h5py

    def read(index: Index) -> np.ndarray:
        with h5py.File(path, "r") as file:
            return plain(file[name][index[::-1]]).T if from_matlab else plain(file[name][index])

    return Variable(shape[::-1] if from_matlab else shape, kind_of(dtype), read, from_matlab)
