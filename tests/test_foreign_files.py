"""Files as other programs write them: they are read rightly, or refused with the cause."""

import io
import struct
import sys
import tracemalloc
import zipfile
from pathlib import Path
from subprocess import PIPE, Popen

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import mumimo_gym as mg
from channel_files import AXES, CLEAN, MATLAB, NAMED, POWERS, channels_of, load, save_hdf5, save_npy, save_npz
from mumimo_train.cli import main

pytestmark = pytest.mark.usefixtures("workdir")
ONE = CLEAN[0]  # cell 2, rbg 3, user 4, rx 2, tx 5


def cells(shape, item):
    array = np.empty(shape, object)
    for index in np.ndindex(shape):
        array[index] = item(*index)
    return array


def test_octaves_hdf5():
    """tests/data/octave.m wrote it."""
    path, h = Path(__file__).parent / "data/octave.h5", np.arange(1, 25).reshape(8, 3).T + 1j
    network = mg.ChannelDataset(path, key="H")[0]
    np.testing.assert_array_equal(network.channels[0, 0, :, 0], h)
    assert (network.power_limit, network.weights.tolist()) == ("cell", [1, 2, 3])
    for key, axes, factors in [
        ("s.H", "user tx", [[1]]),
        ("c", "cell rbg user tx", [[1, 2, 3], [4, 5, 6]]),
        ("many.H", "rbg user tx", [[1, 2]]),
        ("H.value", "tx user", [[1]]),
    ]:
        found = mg.ChannelDataset(path, key=key, axes=axes)[0].channels[:, :, :, 0]
        np.testing.assert_array_equal(found, np.multiply.outer(factors, h))


@pytest.mark.parametrize("save", MATLAB)
@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((4, 1), "user cell rx tx"),
        ((1, 4), "cell user rx tx"),
        ((4, 1), "user rx tx rbg"),
        ((1, 4), "user rx tx rbg"),
        ((4, 1), "user cell sample rx tx rbg"),
        ((1, 4), "_ user rx tx"),
    ],
)
def test_a_cell_arrays_axis_of_length_one_may_be_named(save, shape, axes):
    dataset = load(save, {"H": cells(shape, lambda i, j: ONE[0, 0, i + j])}, axes=axes)
    np.testing.assert_array_equal(dataset[0].channels, ONE[:1, :1])


def test_names_that_fit_a_cell_array_in_two_ways_are_refused():
    content = {"H": cells((4, 1), lambda u, _: ONE[0, :, u, 0])}
    with pytest.raises(ValueError, match=r"as \(user 4, rbg 3, tx 5, rx 1\), and also as .* only the axes longer"):
        load(MATLAB[0], content, axes="user rbg tx rx")
    np.testing.assert_array_equal(load(MATLAB[0], content, axes="user rbg tx")[0].channels, ONE[:1, :, :, :1])


@pytest.mark.parametrize("stations", [1, 2])
@pytest.mark.parametrize("save", MATLAB)
def test_deepmimos_cells_of_structs(save, stations):
    def struct_of(**fields):
        array = np.empty((1, 1), [(name, object) for name in fields])
        for name, value in fields.items():
            array[name][0, 0] = value
        return array

    def station(_, b):
        users = cells((1, 4), lambda _, u: struct_of(channel=ONE[b, :, u].transpose(1, 2, 0), loc=np.ones((1, u + 1))))
        return struct_of(user=users)

    dataset = load(save, {"d": cells((1, stations), station)}, key="d.user.channel", axes="cell user rx tx rbg")
    np.testing.assert_array_equal(dataset[0].channels, ONE[:stations])


@pytest.mark.parametrize("axes", ["sample user rx cell tx rbg", "sample user rx cell tx _ rbg"])
@pytest.mark.parametrize(("samples", "stations", "rx"), [(5, 2, 2), (5, 1, 2), (1, 2, 1), (1, 1, 1), (1, 1, 2)])
def test_sionnas_seven_axes(samples, stations, rx, axes):
    right = CLEAN[:samples, :stations, :, :, :rx]
    stored = right.transpose(0, 3, 4, 1, 5, 2)[..., None, :]
    np.testing.assert_array_equal(channels_of(load(save_npy, {"H": stored}, axes=axes)), right)


def test_axes_that_fit_in_two_ways_are_refused():
    with pytest.raises(ValueError, match=r"and also as .* with _ for an unused one"):
        load(save_npy, {"H": np.ones((1, 2, 1, 3, 4))}, axes="cell rbg user tx")


@pytest.mark.parametrize("save", NAMED)
def test_axes_as_a_list_in_the_file(save):
    names = np.array(AXES.split(), {save_npz: str}.get(save, object))
    np.testing.assert_array_equal(channels_of(load(save, {"H": CLEAN, "axes": names}, axes=None)), CLEAN)


def string_object(name):
    """MATLAB's double-quoted text, as a v7 file holds it."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    handle = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    names = b"".join(element(1, word) for word in (name.encode(), b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, handle + element(6, bytes(4))))


def with_strings_v7(*names):
    savemat("f.mat", {"H": CLEAN})
    Path("f.mat").write_bytes(Path("f.mat").read_bytes() + b"".join(map(string_object, names)))


def with_strings_v73(*names):
    MATLAB[1]("f.mat", {"H": CLEAN})
    with h5py.File("f.mat", "a") as file:
        for name in names:
            file[name] = np.ones((1, 6), np.uint32)
            file[name].attrs.update(MATLAB_class=np.bytes_("string"), MATLAB_object_decode=3)


@pytest.mark.parametrize("save", [with_strings_v7, with_strings_v73])
def test_a_matlab_string_is_ignored_or_refused_by_name(save):
    save("note", "power_limit", "author")
    with pytest.raises(ValueError, match=r"power_limit is a MATLAB object.*single quotes"):
        mg.ChannelDataset("f.mat", axes=AXES, **POWERS)
    np.testing.assert_array_equal(mg.ChannelDataset("f.mat", axes=AXES, power_limit="cell", **POWERS)[0].channels, ONE)


def test_no_other_variable_spoils_an_hdf5_file(capsys):
    save_hdf5("other.h5", {"inner": {"H": CLEAN}})
    with h5py.File("f.h5", "w") as file:
        file["H"] = h5py.ExternalLink("other.h5", "/inner/H")
        file["lost"], file["nowhere"] = h5py.ExternalLink("lost.h5", "/x"), h5py.SoftLink("/nothing")
        file.attrs["note"] = file["remark"] = np.bytes_("20 °C".encode("latin-1"))
        file.attrs["reference"], file.attrs["axes"] = file.ref, AXES.split()
        file.create_dataset("notes", (10**11,), h5py.string_dtype(), chunks=(100,))
        file.create_dataset("references", (10**11,), h5py.ref_dtype, chunks=(100,))
        file.create_dataset("unset", (3,), h5py.ref_dtype)
        circle = file.create_group("circle")
        circle["again"] = circle
    np.testing.assert_array_equal(channels_of(mg.ChannelDataset("f.h5", **POWERS)), CLEAN)
    assert main(["inspect", "f.h5", "--noise-power", "1", "--max-power", "1"]) == 0
    assert "lost: a broken link to lost.h5" in capsys.readouterr().out


def test_only_what_is_asked_for_is_read():
    big = np.zeros(2**21)
    for save in (save_npz, MATLAB[0]):
        load(save, {"H": CLEAN})  # imports
        save("f", {"big": big, "H": CLEAN})
        tracemalloc.start()
        mg.ChannelDataset("f", key="H", axes=AXES, **POWERS)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < big.nbytes / 2


def test_a_declared_size_is_not_believed():
    stream = io.BytesIO()
    savemat(stream, {"c": np.full((7, 9), 1.0, object), "H": CLEAN})
    Path("f").write_bytes(stream.getvalue().replace(struct.pack("<2i", 7, 9), struct.pack("<2i", 10**5, 10**5), 1))
    np.testing.assert_array_equal(mg.ChannelDataset("f", axes=AXES, **POWERS)[0].channels, ONE)
    with pytest.raises(ValueError, match="cannot hold"):
        mg.ChannelDataset("f", key="c", axes=AXES, **POWERS)


@pytest.mark.parametrize("key", [None, "run/H"])
def test_an_npz_key_with_a_slash(key):
    np.testing.assert_array_equal(channels_of(load(save_npz, {"run/H": CLEAN}, key=key)), CLEAN)


def test_mat_v4():
    savemat("f.mat", {"H": ONE[0, 0, :, 0], "axes": "user tx", **POWERS}, format="4")
    np.testing.assert_array_equal(mg.ChannelDataset("f.mat")[0].channels, ONE[:1, :1, :, :1])


def torch_file():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("f/data.pkl", b"")
    return stream.getvalue()


@pytest.mark.parametrize("command", [["inspect"], ["evaluate", "greedy", "--scenario"]])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"# Created by Octave 9.1.0\n# name: H\n", "save -v7"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"", "is empty"),
        (torch_file(), "a torch file"),
    ],
    ids=["octave", "lfs", "empty", "torch"],
)
def test_files_of_no_use_are_named(content, cause, command, capsys):
    Path("f.mat").write_bytes(content)
    assert main([*command, "f.mat"]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_an_hdf5_file_that_is_open_elsewhere():
    save_hdf5("f.h5", {"H": CLEAN})
    program = "import h5py; file = h5py.File('f.h5', 'a'); print(flush=True); input()"
    with Popen([sys.executable, "-c", program], stdin=PIPE, stdout=PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(ValueError, match="open for writing in another program"):
            mg.ChannelDataset("f.h5", axes=AXES, **POWERS)
        writer.communicate(b"\n")


@pytest.mark.parametrize("gain", [0, 1e-12])
def test_blocked_users_are_no_sign_of_wrong_units(gain, recwarn):
    load(save_npy, {"H": CLEAN * np.array([1, gain, gain, gain])[:, None, None]})
    assert not recwarn.list


def test_a_file_that_changes_is_not_mixed_in():
    dataset = load(save_npy, {"H": CLEAN})
    save_npy(dataset.path, {"H": CLEAN[:5]})
    with pytest.raises(ValueError, match="has changed since it was opened"):
        dataset[0]
