"""The contract that every registered analysis keeps. A new one needs only its line in EXAMPLES."""

import dataclasses
import inspect
import pickle
import re
import shutil
from pathlib import Path

import MDAnalysis as mda
import numpy as np
import pytest
from MDAnalysis.analysis.results import ResultsGroup

import mda_quat as mq
from mda_quat.analysis.base import Analysis
from mda_quat.analysis.registry import analysis_names
from mda_quat.analysis.results import result_names
from mda_quat.trajectory.frame_buffers import FrameBuffers
from tests.caveats import caveats_of, codes_of, issues
from tests.helpers import PHE_BACKBONE, RING
from tests.saved import assert_same

pytestmark = pytest.mark.usefixtures("quiet")

STEM = "resname PHE and name CA CB CG"
# Prime numbers of frames, so that no other axis of a result has the same length by chance.
FRAMES = {"step": 19}
N_FRAMES = 211

# For each analysis that reads a trajectory: its arguments, from a function that selects atoms.
EXAMPLES = {
    "OrientationFit": lambda select: {"body": select(RING), "anchor": select(PHE_BACKBONE)},
    "OrientationDistribution": lambda select: {
        "body": select(STEM),
        "anchor": select(PHE_BACKBONE),
        "temperature": 420,
    },
    "RotationalDynamics": lambda select: {"body": select(PHE_BACKBONE)},
    "RigidDomains": lambda select: {"atoms": select("resname PHE and not name H*")},
    "ResidueFrames": lambda select: {"atoms": select("all")},
    "BondOrientations": lambda select: {
        "first": select("resid 2-7 and name N"),
        "second": select("resid 2-7 and name H"),
        "anchor": select(PHE_BACKBONE),
    },
    "OrientationMap": lambda select: {
        "solvent": select(RING),
        "anchor": select(PHE_BACKBONE),
        "spacing": 2,
        "bulk_density": 0.001,
    },
    "OrientationProfile": lambda select: {
        "solvent": select("resname ALA and name C O"),
        "vector": ("C", "O"),
        "along": select(RING),
        "bins": 5,
        "dynamics": True,
    },
    "Survey": lambda select: {"system": select("all")},
}


def compare_replicas(universe, **options):
    stem, backbone = universe.select_atoms(STEM), universe.select_atoms(PHE_BACKBONE)
    fits = [mq.OrientationFit(stem, anchor=backbone).run(start, step=38) for start in (0, 19)]
    return mq.compare({"first": fits[0], "second": fits[1]}, temperature=420, **options)


# For each analysis that is made from others: a function from a Universe to the finished analysis.
MADE_FROM_OTHERS = {"Comparison": compare_replicas}

every_analysis = pytest.mark.parametrize("name", analysis_names())
every_run = pytest.mark.parametrize("name", EXAMPLES)


def make(name, universe, kind=None, **options):
    return (kind or getattr(mq, name))(**EXAMPLES[name](universe.select_atoms), **options)


def finish(name, universe, **options):
    if name in MADE_FROM_OTHERS:
        return MADE_FROM_OTHERS[name](universe, **options)
    return make(name, universe, **options).run(**FRAMES)


@pytest.fixture(scope="module")
def serial_runs():
    return {}


@pytest.fixture
def analysis(name, serial_runs, quiet):
    """The example, run plainly. It is shared among tests, which must not change it."""
    if name not in serial_runs:
        serial_runs[name] = finish(name, mq.data.peptide())
    return serial_runs[name]


def assert_alike(found, expected):
    """All that a user can ask of any analysis gives the same."""
    assert set(found.results) == set(expected.results)
    for result in expected.results:
        assert_same(as_saved(found.results[result]), expected.results[result])
    assert_same([found.frames, found.times], [expected.frames, expected.times])
    assert found.parameters == expected.parameters
    assert found.summary() == expected.summary()
    assert found.to_dataframe().equals(expected.to_dataframe())
    assert caveats_of(found) == caveats_of(expected)


def as_saved(value):
    if isinstance(value, list):
        return [item.indices if isinstance(item, mda.AtomGroup) else item for item in value]
    return value


def test_every_registered_analysis_has_an_example_and_every_analysis_is_registered():
    assert {*EXAMPLES, *MADE_FROM_OTHERS} == set(analysis_names())
    assert {name for name in mq.__all__ if hasattr(getattr(mq, name), "save")} == {
        *analysis_names()
    }


@every_run
def test_there_is_one_run(name):
    assert getattr(mq, name).run is Analysis.run


@every_run
def test_before_its_run_it_says_so(name, peptide, tmp_path):
    analysis = make(name, peptide)
    assert "no results yet" in repr(analysis)
    for method in (analysis.summary, analysis.plot, lambda: analysis.save(tmp_path / "a.npz")):
        with pytest.raises(RuntimeError, match=r"call \.run\(\) first"):
            method()


@every_analysis
def test_the_model_is_frozen_and_the_results_are_the_users(analysis):
    model = analysis._result_model
    assert model.made_by == type(analysis).__name__
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.caveats = ()
    fields = [getattr(model, field.name) for field in dataclasses.fields(model)]
    assert not any(isinstance(value, dict) and "warnings" in value for value in fields)
    assert not any(value.flags.writeable for value in fields if isinstance(value, np.ndarray))
    results = analysis.results.values()
    assert all(value.flags.writeable for value in results if isinstance(value, np.ndarray))


@every_analysis
def test_the_results_are_declared_documented_and_offered_for_completion(analysis):
    public = {name for name in analysis.results if not name.startswith("_")}
    assert public == result_names(type(analysis.results))
    docs = " ".join(kind.__doc__ or "" for kind in type(analysis).__mro__)
    assert public <= set(re.findall(r"results\.(\w+)", docs))
    assert public <= set(dir(analysis.results))


@every_analysis
@pytest.mark.parametrize("mmap", [False, True])
def test_it_is_the_same_after_saving_and_loading(analysis, mmap, tmp_path):
    analysis.save(tmp_path / "a.npz")
    loaded = mq.load(tmp_path / "a.npz", mmap=mmap)
    assert type(loaded) is type(analysis)
    assert_alike(loaded, analysis)


@every_analysis
def test_the_model_that_is_read_from_a_file_has_lost_nothing(analysis, tmp_path):
    analysis.save(tmp_path / "a.npz")
    model = mq.load(tmp_path / "a.npz")._result_model
    assert_alike(type(analysis)._from_model(model), analysis)


@every_analysis
def test_it_is_the_same_after_pickling(analysis):
    assert_alike(pickle.loads(pickle.dumps(analysis)), analysis)


@pytest.mark.slow_after_first
@every_run
def test_a_second_run_replaces_the_first(name, analysis, peptide):
    again = make(name, peptide).run(stop=40).run(**FRAMES)
    assert_alike(again, analysis)


# For each analysis: settings that can be given as arguments, or else put into `parameters`.
SETTINGS = {
    "OrientationFit": {"gap_threshold": 0.99},
    "OrientationDistribution": {"temperature": 600.0, "n_states": 2, "gap_threshold": 0.99},
    "RigidDomains": {"n_domains": 2},
    "ResidueFrames": {"unwrap": False},
    "OrientationMap": {"spacing": 3.0, "bulk_density": 0.002},
    "OrientationProfile": {"dynamics": False, "distance": "center"},
    "Survey": {"temperature": 600.0},
}


@pytest.mark.slow_after_first
@every_run
def test_a_setting_that_is_changed_in_the_parameters_holds_for_the_next_run(name, peptide):
    settings = {"dt": 7.0, **SETTINGS.get(name, {})}
    edited = make(name, peptide).run(stop=40)
    edited.parameters.update(settings)
    given = getattr(mq, name)(**EXAMPLES[name](peptide.select_atoms) | settings)
    assert_alike(edited.run(**FRAMES), given.run(**FRAMES))


@pytest.mark.parametrize(
    ("setting", "value"), [("ref_frame", 20), ("weights", np.ones(6)), ("unwrap", False)]
)
def test_a_change_in_the_parameters_that_has_no_effect_is_told(setting, value, peptide):
    fit = make("OrientationFit", peptide)
    before = fit.parameters[setting]
    fit.parameters[setting] = value
    with issues("settings.unused", fact=setting):
        fit.run(stop=30)
    assert fit.parameters[setting] == before
    assert "settings.unused" not in codes_of(fit.run(stop=30))


def test_a_subclass_can_change_a_setting_as_it_prepares(peptide):
    class Hot(mq.OrientationDistribution):
        def _prepare(self):
            self.parameters.update(temperature=840, dt=7)

    hot = make("OrientationDistribution", peptide, Hot).run(**FRAMES)
    plain = finish("OrientationDistribution", peptide)
    assert plain.results.free_energies.max() > 0
    assert hot.results.free_energies == pytest.approx(2 * plain.results.free_energies)
    assert hot.times == pytest.approx(7.0 * hot.frames + hot.times[0])
    assert Hot.from_fit(plain).results.free_energies == pytest.approx(hot.results.free_energies)


@every_run
def test_workers_give_the_same(name, analysis, peptide):
    assert_alike(make(name, peptide).run(**FRAMES, n_workers=2, n_parts=3), analysis)


@every_run
@pytest.mark.parametrize(
    "how",
    [{}, pytest.param({"n_workers": 2, "n_parts": 3}, marks=pytest.mark.slow)],
    ids=["serial", "workers"],
)
def test_a_store_gives_the_same_and_keeps_large_results_on_disk(
    name, analysis, how, peptide, tmp_path
):
    stored = make(name, peptide).run(**FRAMES, **how, store=tmp_path / "a.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["a.npz"]
    assert_alike(stored, analysis)
    assert_alike(mq.load(tmp_path / "a.npz"), analysis)
    for result, value in stored.results.items():
        if isinstance(value, np.ndarray) and value.ndim > 1 and len(value) == N_FRAMES:
            assert isinstance(value, np.memmap), result


@pytest.mark.slow_after_first
@every_run
def test_a_store_is_written_as_the_frames_come(name, analysis, peptide, tmp_path, monkeypatch):
    """No per-frame result is first gathered in memory, and only then saved."""
    in_memory = []
    enter = FrameBuffers.__enter__

    def watch(buffers):
        in_memory.extend(array for array in buffers.in_memory.values() if array.ndim > 1)
        return enter(buffers)

    monkeypatch.setattr(FrameBuffers, "__enter__", watch)
    make(name, peptide).run(**FRAMES, store=tmp_path / "a.npz")
    for result in result_names(type(analysis.results)):
        value = analysis.results[result]
        if isinstance(value, np.ndarray) and value.ndim > 1 and len(value) == N_FRAMES:
            same_size = (array for array in in_memory if array.size == value.size)
            assert not any(np.array_equal(a.ravel(), value.ravel(), True) for a in same_size), (
                result
            )


class UsersHooks:
    """A subclass as it would be written for any AnalysisBase."""

    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.results.note = "from the constructor"
        self.parameters["mine"] = 7
        # These are names that a user may well choose.
        self._model = self._plan = self._options = self._dt = self._layout = None

    def _prepare(self):
        self.results.seen = np.zeros((self.n_frames, 2))

    def _single_frame(self):
        self.results.seen[self._frame_index] = self._ts.frame, self._ts.positions[5, 0]

    def _conclude(self):
        self.results.n_warnings = len(self.results.warnings)

    def _get_aggregator(self):
        return ResultsGroup(lookup={"seen": ResultsGroup.ndarray_vstack, "note": max})


# Workers find a class by its name in its module.
for _name in EXAMPLES:
    globals()[f"My{_name}"] = type(f"My{_name}", (UsersHooks, getattr(mq, _name)), {})


@every_run
@pytest.mark.parametrize(
    "how", [{}, pytest.param({"n_workers": 2}, marks=pytest.mark.slow)], ids=["serial", "workers"]
)
def test_the_hooks_of_a_subclass_run_beside_our_work(name, analysis, how, peptide, tmp_path):
    mine = make(name, peptide, globals()[f"My{name}"]).run(**FRAMES, **how)
    mine.save(tmp_path / "a.npz")
    expected = [(ts.frame, ts.positions[5, 0]) for ts in peptide.trajectory[:: FRAMES["step"]]]
    for found in (mine, mq.load(tmp_path / "a.npz")):
        np.testing.assert_array_equal(found.results.seen, expected)
        assert found.results.note == "from the constructor"
        assert found.results.n_warnings == len(analysis.results.warnings)
        assert found.parameters["mine"] == 7
        assert found.to_dataframe().equals(analysis.to_dataframe())


@every_analysis
def test_frame_weights_count_or_are_refused(name, analysis, peptide):
    """An analysis never takes weights and then ignores them."""
    maker = mq.compare if name in MADE_FROM_OTHERS else getattr(mq, name)
    weights = np.random.default_rng(0).integers(1, 6, N_FRAMES) ** 3
    if "frame_weights" not in inspect.signature(maker).parameters:
        with pytest.raises(TypeError, match="frame_weights"):
            finish(name, peptide, frame_weights=weights)
        return
    weighted = finish(name, peptide, frame_weights=weights)
    results = getattr(weighted, "states", weighted).results
    expected = np.bincount(results.labels, weights) / weights.sum()
    np.testing.assert_allclose(results.populations, expected)
    assert not np.allclose(weighted.results.populations, analysis.results.populations)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in EXAMPLES if hasattr(getattr(mq, name), "from_fit")]
)
def test_weights_that_do_not_pass_on_get_a_caveat(name, peptide):
    weights = np.linspace(1, 2, N_FRAMES)
    weighted = finish("OrientationDistribution", peptide, frame_weights=weights)
    with issues("from_fit.unweighted"):
        getattr(mq, name).from_fit(weighted)


@pytest.fixture
def cut_off(tmp_path):
    """The example, with the end of its last frame missing."""
    path = shutil.copy(mq.data.TRAJECTORY, tmp_path)
    Path(path).write_bytes(Path(path).read_bytes()[:-40])
    return mda.Universe(mq.data.TOPOLOGY, path)


@every_analysis
def test_a_caveat_about_the_file_is_issued_shown_and_saved(name, cut_off, tmp_path):
    with issues("reading.cut_off") as issued:
        analysis = finish(name, cut_off)
    assert issued[-len(caveats_of(analysis)) :] == caveats_of(analysis)
    analysis.save(tmp_path / "a.npz")
    for found in (analysis, mq.load(tmp_path / "a.npz")):
        assert "reading.cut_off" in codes_of(found)
        assert found.results.warnings == [caveat.worded() for caveat in caveats_of(found)]
        summary = " ".join(found.summary().split())
        assert all(" ".join(text.split()[:4]) in summary for text in found.results.warnings)


@pytest.mark.parametrize(
    "name",
    [name for name in EXAMPLES if "anchor" in inspect.signature(getattr(mq, name)).parameters],
)
def test_a_caveat_about_the_anchor_passes_on(name, peptide):
    floppy = peptide.select_atoms("not name H*")
    arguments = EXAMPLES[name](peptide.select_atoms) | {"anchor": floppy}
    with issues("fit.flips"):
        getattr(mq, name)(**arguments).run(**FRAMES)
