"""The memory that a job may still use, from made-up files of the kernel."""

import pytest

import mda_quat as mq
from mda_quat import _memory

MB = 10**6
JOB = "sys/fs/cgroup/job"
OLD = "sys/fs/cgroup/memory/job"


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 900 * 1024**2),
        ({f"{JOB}/step/memory.max": "max"}, 900 * 1024**2),
        ({f"{JOB}/memory.max": 500 * MB, f"{JOB}/memory.current": 420 * MB}, 80 * MB),
        ({f"{JOB}/memory.max": "max", f"{JOB}/step/memory.high": 300 * MB}, 300 * MB),
        ({f"{JOB}/memory.high": 300 * MB, f"{JOB}/memory.current": 310 * MB}, 1),
        (
            {  # the pages of the trajectory that were read can be given back
                f"{JOB}/memory.max": 500 * MB,
                f"{JOB}/memory.current": 499 * MB,
                f"{JOB}/memory.stat": f"anon {99 * MB}\nactive_file {MB}\ninactive_file {399 * MB}",
            },
            401 * MB,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu:/other\n4:memory:/job",
                f"{OLD}/memory.limit_in_bytes": 500 * MB,
                f"{OLD}/memory.usage_in_bytes": 300 * MB,
                f"{OLD}/memory.stat": f"inactive_file 0\ntotal_inactive_file {100 * MB}",
            },
            300 * MB,
        ),
    ],
)
def test_what_is_left(tmp_path, monkeypatch, files, expected):
    usual = {"proc/meminfo": f"MemAvailable: {900 * 1024} kB", "proc/self/cgroup": "0::/job/step"}
    for name, content in (usual | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(_memory, "_ROOT", tmp_path)
    assert _memory.available_memory() == expected
    _memory.require_memory(expected, "these")
    with pytest.raises(MemoryError, match="fewer bodies at a time"):
        _memory.require_memory(expected + 1, "these")


def test_a_store_is_advised_only_where_it_helps(peptide, monkeypatch):
    monkeypatch.setattr(_memory, "available_memory", lambda: 1000)
    ring = peptide.select_atoms("resname PHE and name CG CD1 CD2 CE1 CE2 CZ")
    with pytest.raises(MemoryError, match="store="):
        mq.OrientationFit(ring).run()
    with pytest.raises(MemoryError, match="step=") as refusal:
        mq.Survey(peptide).run()
    assert "store=" not in str(refusal.value)
