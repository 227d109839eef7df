"""Structures as editors save them and clusters keep them."""

import bz2
import gzip
from pathlib import Path

import numpy as np
import pytest

import mda_quat as mq

FORMS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "mark.gz": lambda text: gzip.compress(text.encode("utf-8-sig")),
    "windows.bz2": lambda text: bz2.compress(text.encode("cp1252")),
    "packed unnamed": lambda text: gzip.compress(text.encode("ascii", "replace")),
    "unpacked.gz": lambda text: text.encode("ascii", "replace"),
}


def text_of(peptide, suffix):
    peptide.dimensions = [50, 50, 50, 90, 90, 90]
    peptide.atoms.write(f"plain.{suffix}")
    lines = Path(f"plain.{suffix}").read_text().splitlines(keepends=True)
    if suffix == "gro":
        return "".join(["At 1.8 Å\n", *lines[1:]])
    return (
        "".join(line for line in lines if line.startswith(("ATOM", "HETATM"))) + "REMARK At 1.8 Å\n"
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("suffix", ["pdb", "gro"])
@pytest.mark.parametrize("form", FORMS)
def test_as_topology_and_as_reference(command, no_figure, peptide, suffix, form):
    name = f"saved.{suffix}{Path(form).suffix}"
    Path(name).write_bytes(FORMS[form](text_of(peptide, suffix)))
    for file, folder in (f"plain.{suffix}", "plain"), (name, "saved"):
        words = "fit", file, "p.xtc", "-s", "name N CA", "-r", file, "--stop", 3, "-o", folder
        outcome = command(*words)
        assert outcome.code == 0, outcome.err
    plain, saved = mq.load("plain/fit.npz"), mq.load("saved/fit.npz")
    np.testing.assert_array_equal(saved.results.atom_indices, plain.results.atom_indices)
    np.testing.assert_array_equal(saved.results.quaternions, plain.results.quaternions)
    assert saved.parameters["files"]["topology"] == name  # and not that of a copy
    assert name.startswith(saved.parameters["reference"])


def test_an_archive_that_is_cut_short(command, peptide):
    Path("a.pdb.gz").write_bytes(
        gzip.compress(text_of(peptide, "pdb").encode("ascii", "replace"))[:-40]
    )
    outcome = command("fit", "a.pdb.gz", "-s", "all")
    assert outcome.code != 0
    assert "a.pdb.gz is damaged or cut short" in outcome.err
