import io
import json
import os
import pickle
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from MDAnalysis.analysis.results import Results

import mda_quat as mq
from tests.helpers import PHE_BACKBONE, RING
from tests.saved import assert_same


@pytest.fixture
def fit(peptide):
    ring, backbone = peptide.select_atoms(RING), peptide.select_atoms(PHE_BACKBONE)
    return mq.OrientationFit(ring, anchor=backbone, symmetry="auto").run(stop=20)


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    path = tmp_path_factory.mktemp("storage") / "good.npz"
    mq.OrientationFit(mq.data.peptide().select_atoms(RING)).run(stop=20).save(path)
    return path


def rewrite(source, target, edit_header=None, **arrays):
    """Copy a file with numpy alone, changing the header or arrays; None drops an array."""
    with np.load(source) as file:
        contents = dict(file)
    header = json.loads(contents["header"].item())
    if edit_header:
        edit_header(header)
    contents |= {"header": np.array(json.dumps(header)), **arrays}
    np.savez(target, **{name: array for name, array in contents.items() if array is not None})
    return target


def with_member(source, target, name, data, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", method) as new:
        for member in old.namelist():
            new.writestr(member, data if member == name else old.read(member))
    return target


def npy_header(shape, descr="<f8"):
    buffer = io.BytesIO()
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, header)
    return buffer.getvalue()


def test_a_fit_comes_back_whole(fit, tmp_path):
    fit.save(tmp_path / "fit")  # the name is taken as it is
    loaded = mq.load(tmp_path / "fit")
    assert type(loaded) is mq.OrientationFit
    for name in ("results", "frames", "times", "parameters"):
        assert_same(getattr(loaded, name), getattr(fit, name))
    assert loaded.summary() == fit.summary()
    assert loaded.results.angles.flags.writeable
    assert_same(pickle.loads(pickle.dumps(loaded)).results, fit.results)
    with pytest.raises(RuntimeError, match="loaded from a file"):
        loaded.run()
    loaded.save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == (tmp_path / "fit").read_bytes()


def test_numpy_alone_opens_it(good):
    with np.load(good, allow_pickle=False) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].item(), parse_constant=pytest.fail)
    assert (header["format"], header["format_version"]) == ("mda_quat", 1)
    assert "scalar first" in header["conventions"]["quaternion"]
    assert header["parameters"]["unwrap"] is True
    assert arrays["results/quaternions"].shape == (20, 4)
    assert arrays["results/atom_names"][0] == "CG"


def test_every_kind_of_value(fit, peptide, tmp_path):
    fit.results.extra = {
        "numbers": [1, 2.5, np.float64(3), np.int64(4), 2**62, float("nan"), -float("inf")],
        "others": (None, True, "Å \"x\"\n", []),
        "keys": {1: np.ones(2), "a/b": 2, "$array": "frames", "a": {"b": np.zeros(1)}},
        "nested": Results(a=Results(b=np.eye(2, dtype=np.float32))),
        "atoms": [peptide.atoms[[5, 2]], peptide.atoms[:0]],
        "arrays": [np.array(3.0), np.empty((0, 3)), np.arange(24).reshape(2, 3, 4).T,
                   np.arange(9)[::2], np.broadcast_to(1.5, (2, 2)), np.array(["", "é"])],
    }  # fmt: skip
    fit.save(tmp_path / "a.npz")
    assert_same(mq.load(tmp_path / "a.npz").results, fit.results)


def test_a_subclass_loads_as_the_class_it_extends(peptide, tmp_path):
    class Mine(mq.OrientationFit):
        pass

    Mine(peptide.select_atoms(RING)).run(stop=3).save(tmp_path / "a.npz")
    assert type(mq.load(tmp_path / "a.npz")) is mq.OrientationFit


def test_a_file_compressed_afterwards_still_opens(good, tmp_path):
    packed = with_member(good, tmp_path / "a.npz", None, None, zipfile.ZIP_DEFLATED)
    assert_same(mq.load(packed).results, mq.load(good).results)


@pytest.mark.parametrize("value", [object(), np.array([{}]), {(1, 2): 3}])
def test_what_would_need_pickle_is_refused(fit, tmp_path, value):
    fit.results.mine = value
    with pytest.raises(TypeError, match=r"Cannot save results\.mine"):
        fit.save(tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_save_leaves_the_old_file(fit, tmp_path, monkeypatch, fault):
    (path := tmp_path / "a.npz").write_text("old")

    def fail(descriptor):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(fault)):
        fit.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_links_and_modes_survive(fit, tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(real)
    fit.save(link)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o600
    assert len(mq.load(real).frames) == 20


def test_bad_places(fit, tmp_path):
    with pytest.raises(FileNotFoundError, match="there is no folder"):
        fit.save(tmp_path / "no" / "a.npz")
    with pytest.raises(IsADirectoryError, match="it is a folder"):
        fit.save(tmp_path)
    with pytest.raises(FileNotFoundError):
        mq.load(tmp_path / "a.npz")


def test_foreign_files(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "table.csv").write_text("frame,angle\n")
    (tmp_path / "a.pickle").write_bytes(pickle.dumps({}))
    np.save(tmp_path / "a.npy", np.ones(3))
    np.savez(tmp_path / "a.npz", x=np.ones(3))
    np.savez(tmp_path / "b.npz", header=np.ones(3))
    np.savez(tmp_path / "c.npz", header='{"format": "other"}')
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="is not a saved analysis"):
            mq.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2, "results": 0}, "is in format 2.*upgrade mda_quat"),
        ({"class": "TurnMixture"}, "unknown class 'TurnMixture'.*upgrade"),
        ({"format_version": "1"}, "damaged: its format version"),
        ({"results": []}, "damaged"),
        ({"results": {}}, "damaged: 'warnings' is missing"),
        ({"parameters": {"a": {"$code": 1}}}, "damaged: it has a value of the unknown kind"),
    ],
)
def test_newer_and_edited_headers(good, tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        mq.load(rewrite(good, tmp_path / "a.npz", lambda header: header.update(change)))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"results/angles": None}, "'results/angles' is missing"),
        ({"results/angles": np.ones(3)}, r"has the shape \(3,\), not \(20,\)"),
        ({"results/angles": np.array([{}] * 20)}, "only numbers and text"),
        ({"times": np.ones(3)}, "do not belong together"),
        ({"frames": np.arange(3), "times": np.ones(3)}, "do not belong together"),
    ],
)
def test_edited_arrays(good, tmp_path, arrays, message):
    with pytest.raises(ValueError, match=f"is damaged: .*{message}"):
        mq.load(rewrite(good, tmp_path / "a.npz", **arrays))


@pytest.mark.slow
@given(st.floats(0.001, 0.999))
def test_a_file_cut_anywhere_is_damaged(good, share):
    data = good.read_bytes()
    (cut := good.with_name("cut.npz")).write_bytes(data[: int(share * len(data))])
    with pytest.raises(ValueError, match="is damaged: its end is missing"):
        mq.load(cut)


@pytest.mark.slow
def test_a_changed_byte_is_noticed_or_harmless(good, rng):
    data, expected, noticed = good.read_bytes(), mq.load(good), 0
    for place in rng.choice(len(data), 300, replace=False):
        changed = bytearray(data)
        changed[place] ^= int(rng.integers(1, 256))
        (path := good.with_name("changed.npz")).write_bytes(changed)
        try:
            loaded = mq.load(path)
        except ValueError as error:
            noticed += str(error).startswith(f"{path} is ") or pytest.fail(str(error))
        else:
            assert_same(loaded.results, expected.results)
    assert noticed > 200


@pytest.mark.parametrize(
    "header",
    [npy_header((10**12, 4)), npy_header((10**8,)), npy_header((10**15, 0)),
     npy_header((10**12,), "<U0"), npy_header((-1,))],
    ids=range(5),
)  # fmt: skip
def test_absurd_shapes_are_refused_before_any_memory_is_taken(good, tmp_path, header):
    path = with_member(good, tmp_path / "a.npz", "results/angles.npy", header)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="is damaged: 'results/angles'"):
            mq.load(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_zip_directory_that_claims_too_much(good, tmp_path, method):
    data = bytearray(with_member(good, tmp_path / "a.npz", None, None, method).read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, 4_000_000_000)
    (tmp_path / "a.npz").write_bytes(data)
    with pytest.raises(ValueError, match="it claims 4,000,0"):
        mq.load(tmp_path / "a.npz")


def test_a_file_beyond_memory(good, monkeypatch):
    monkeypatch.setattr("mda_quat.io.npz.available_memory", lambda: 1000)
    with pytest.raises(MemoryError, match=r"Cannot load .* GB of memory"):
        mq.load(good)
