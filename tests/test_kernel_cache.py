"""Compiled code on a home folder that many jobs share, and the same code as plain Python."""

import errno
import importlib.util
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest

from mda_quat import _kernel_cache
from tests.trajectory.reading import molecules, write_xtc

KERNEL = """
from mda_quat._compute import kernel
from mda_quat.made_up import STEP

@kernel()
def add(x):
    return x + STEP
"""


@pytest.fixture
def start_job(tmp_path, monkeypatch):
    """Return a kernel as a new process would have it. Its file stays; one that it imports not."""
    (tmp_path / "mda_quat").mkdir()
    (tmp_path / "job.py").write_text(KERNEL)
    monkeypatch.setattr(_kernel_cache, "_ROOT", tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def start(step=1):
        (tmp_path / "mda_quat/made_up.py").write_text(f"STEP = {step}")
        _kernel_cache._source_digest.cache_clear()
        for name, file in ("mda_quat.made_up", "mda_quat/made_up.py"), ("job", "job.py"):
            spec = importlib.util.spec_from_file_location(name, tmp_path / file)
            module = importlib.util.module_from_spec(spec)
            monkeypatch.setitem(sys.modules, name, module)
            exec(compile(Path(spec.origin).read_text(), spec.origin, "exec"), vars(module))
        return module.add

    return start


def was_cached(function):
    return bool(function.stats.cache_hits) and not function.stats.cache_misses


def test_a_second_job_compiles_nothing(start_job):
    first, second = start_job(), start_job()
    assert (first(1), second(1)) == (2, 2)
    assert (was_cached(first), was_cached(second)) == (False, True)


def test_a_change_in_an_imported_file_is_noticed(start_job, tmp_path):
    assert (start_job(1)(1), start_job(5)(1)) == (2, 6)
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


@pytest.mark.slow
def test_jobs_that_write_at_once_each_find_their_own(tmp_path):
    keys = [(kind, processor) for kind in ("int", "float") for processor in ("zen", "skylake")]
    meeting = threading.Barrier(8, timeout=60)

    def job(key):
        files = _kernel_cache._CacheFiles(tmp_path, "add", "stamp")
        meeting.wait()
        for _ in range(50):
            files.save(key, [key] * 1000)
            assert files.load(key) == [key] * 1000

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(job, keys * 2))
    assert len(list(tmp_path.iterdir())) == len(keys)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("spoil", ["swap", "cut", "flip"])
def test_a_spoilt_cache_is_mended(start_job, tmp_path, spoil):
    add = start_job()
    assert (add(1), add(0.5)) == (2, 1.5)
    paths = list(tmp_path.rglob("*.nbc"))
    for path, content in zip(paths, [path.read_bytes() for path in paths[::-1]], strict=True):
        own = path.read_bytes()
        flipped = own[:999] + bytes([own[999] ^ 1]) + own[1000:]
        path.write_bytes({"swap": content, "cut": own[:200], "flip": flipped}[spoil])
    for mended in False, True:
        add = start_job()
        assert (add(1), add(0.5), was_cached(add)) == (2, 1.5, mended)


def test_a_full_quota(start_job, tmp_path, monkeypatch):
    def refuse(path, content):
        path.touch()
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert start_job()(1) == 2
    assert not list((tmp_path / "__pycache__").iterdir())


RUNS = """
import sys, warnings
import MDAnalysis as mda, numpy as np
import mda_quat as mq
from MDAnalysisTests.datafiles import DCD, PSF
from tests.trajectory.reading import load, read

warnings.simplefilter("ignore")
warnings.filterwarnings("error", category=RuntimeWarning, module="mda_quat")
found = {name: read(load(f"{sys.argv[1]}/{name}.xtc")).positions for name in ("near", "far")}
adk = mda.Universe(PSF, DCD).select_atoms("name CA")
found["dcd"] = mq.OrientationFit(adk[121:160], anchor=adk[:29]).run(step=25).results.quaternions
found["domains"] = mq.RigidDomains(adk[100:170], n_domains=2).run(step=25).results.labels
peptide = mda.Universe(mq.data.TOPOLOGY, f"{sys.argv[1]}/peptide.xtc")
ring = peptide.select_atoms("resname PHE and name CG CD* CE* CZ")
fit = mq.OrientationFit(ring, "average", symmetry="auto").run()
found["ring"], found["rmsd"] = fit.results.quaternions, fit.results.rmsd
found["states"] = mq.OrientationDistribution.from_fit(fit, n_states=1).results.mean
found["correlation"] = mq.RotationalDynamics.from_fit(fit).results.diffusion_tensor
np.savez(sys.argv[2], **found)
"""


@pytest.mark.slow
def test_plain_python_gives_what_the_compiled_code_gives(tmp_path, rng, peptide):
    write_xtc(tmp_path / "near.xtc", molecules(rng, 3, 60))
    write_xtc(tmp_path / "far.xtc", molecules(rng, 3, 60, span=1e4))
    frames = peptide.trajectory.coordinate_array[:60] / 10 % 3
    write_xtc(tmp_path / "peptide.xtc", frames, boxes=[3 * np.eye(3)] * 60)
    for flag in "01":
        words = sys.executable, "-c", RUNS, tmp_path, tmp_path / flag
        environment = {**os.environ, "NUMBA_DISABLE_JIT": flag}
        root = Path(__file__).parents[1]
        done = subprocess.run(words, env=environment, cwd=root, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    compiled, plain = np.load(tmp_path / "0.npz"), np.load(tmp_path / "1.npz")
    for name in compiled:
        tolerance = 0 if name in ("near", "far") else 1e-9
        np.testing.assert_allclose(plain[name], compiled[name], 0, tolerance, err_msg=name)
