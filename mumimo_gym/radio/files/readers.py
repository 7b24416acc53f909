"""Opens .npy, .npz, .mat and HDF5 files by their content. Nothing is ever unpickled."""

import contextlib
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path

from mumimo_gym.radio.files import hdf5, matlab, numpy_files
from mumimo_gym.radio.files.variables import Variables, why_unreadable

_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"MATLAB": "mat"}
_OPENERS = {
    "npy": numpy_files.open_npy,
    "npz": numpy_files.open_npz,
    "mat": matlab.open_mat,
    "mat4": matlab.open_mat4,
    "HDF5": hdf5.open_hdf5,
}
_OCTAVE = "in one of Octave's own formats. Save it there with save -v7 or save -hdf5"
_TORCH = "a torch file, which is a pickle and is never loaded. Save the tensor with np.save(path, tensor.numpy())"
_FOREIGN = {
    b"# Created by Octave": _OCTAVE,
    b"Octave-1-": _OCTAVE,
    b"version https://git-lfs": "a Git LFS pointer, and not the file itself. Fetch that with `git lfs pull`",
    b"\x80\x02\x8a\nl\xfc\x9c": _TORCH,
}


def detect_format(path: Path) -> str | None:
    """Name the file's format, or give None if it may be text. A format of no use is refused with the cause."""
    with path.open("rb") as file:
        head = file.read(4104)
    if not head:
        raise ValueError(f"{path} is empty")
    for signature, cause in _FOREIGN.items():
        if head.startswith(signature):
            raise ValueError(f"{path} is {cause}")
    if any(head[offset:].startswith(_HDF5) for offset in (0, 512, 1024, 2048, 4096)):
        return "HDF5"
    kind = next((name for signature, name in _SIGNATURES.items() if head.startswith(signature)), None)
    if kind == "npz" and _is_torch(path):
        raise ValueError(f"{path} is {_TORCH}")
    return kind or ("mat4" if _is_mat4(head) else None)


@contextlib.contextmanager
def open_variables(path: Path) -> Iterator[Variables]:
    """Open a file's variables. They must be looked up inside the `with` block, but can be read after it too."""
    if not path.is_file():
        raise ValueError(f"no file {str(path)!r} (the working directory is {Path.cwd()})")
    if (kind := detect_format(path)) is None:
        raise ValueError(f"{path} is none of .npy, .npz, .mat and HDF5. Save the channels as one of those")
    with contextlib.ExitStack() as stack:
        with reading(path):
            root = _OPENERS[kind](path, stack)
        yield Variables(root)


@contextlib.contextmanager
def reading(what: object) -> Iterator[None]:
    """Turn any library's error in the `with` block into a ValueError that says why `what` cannot be read."""
    try:
        yield
    except Exception as error:  # each library has its own errors for this
        raise ValueError(f"{what} is {why_unreadable(error)}") from None


def _is_torch(path: Path) -> bool:
    with reading(path), zipfile.ZipFile(path) as archive:
        return any(member.endswith("/data.pkl") for member in archive.namelist())


def _is_mat4(head: bytes) -> bool:
    """Whether a file that begins with `head` is a MATLAB v4 file.

    That format has no signature. It begins with a type, two lengths, a flag for complex, and the length of a name.
    """
    headers = (struct.unpack_from(f"{order}5I", head.ljust(20, b"\xff")) for order in "<>")
    return any(kind < 2000 and imaginary < 2 and 0 < name < 256 for kind, _, _, imaginary, name in headers)
