"""Pairing two structures of 5,000 residues, beside the time that MDAnalysis takes to load them."""

import MDAnalysis as mda
import numpy as np
from MDAnalysisTests.datafiles import PDB_small
from scipy.spatial.transform import Rotation

import mda_quat as mq
from benchmarks.harness import Row, best_of
from benchmarks.inputs import scratch


def run(quick: bool) -> list[Row]:
    """Match a ring of like chains with a copy that is shuffled, unnamed and lacks loops."""
    rng, n_chains = np.random.default_rng(0), 3 if quick else 24
    chain = mda.Universe(PDB_small).select_atoms("not name H*")
    whole = mda.Merge(*[chain] * n_chains)
    turns = Rotation.create_group(f"C{n_chains}").as_matrix()
    noise = rng.normal(0, 0.1, (n_chains, len(chain), 3))
    whole.atoms.positions = ((chain.positions + [8 * n_chains, 0, 0] + noise) @ turns).reshape(
        -1, 3
    )
    whole.atoms.chainIDs = np.repeat(list("ABCDEFGHIJKLMNOPQRSTUVWX"[:n_chains]), len(chain))
    parts = []
    for segment in rng.permutation(n_chains):
        gap = rng.integers(10, 200)
        parts.append(whole.segments[segment].atoms.select_atoms(f"not resid {gap}-{gap + 4}"))
    copy = mda.Merge(*parts)
    copy.atoms.chainIDs, copy.residues.resids = "X", np.arange(len(copy.residues)) + 1
    with scratch() as folder:
        paths = [str(folder / name) for name in ("copy.pdb", "whole.pdb")]
        copy.atoms.write(paths[0])
        whole.atoms.write(paths[1])
        loading, (one, other) = best_of(lambda: [mda.Universe(path) for path in paths])
        matching, pair = best_of(lambda: mq.match(one.atoms, other))
    right = np.array_equal(pair.partners.indices, np.concatenate([part.indices for part in parts]))
    work = f"`match`, {len(one.residues):,} residues in {n_chains} like chains"
    note = "every atom has its true partner" if right else ""
    return [Row(work, matching, "MDAnalysis, loading both", loading, "s", 1, right, note)]
