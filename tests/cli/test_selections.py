"""Selections and index groups at the command line."""

from pathlib import Path

import pandas
import pytest

import mda_quat as mq

pytestmark = pytest.mark.usefixtures("no_figure")


def test_groups_name_the_bodies_and_each_may_have_an_anchor(command):
    Path("i.ndx").write_text("[ first ]\n1 2 3 4\n[ second ]\n7 8 9 10\n")
    words = "-n", "i.ndx", "-s", "first", "-a", "second", "-s", "PHE", "-a", "Backbone"
    assert command("fit", "p.pdb", "p.xtc", *words, "--stop", 5, "-o", "out").code == 0
    fit = mq.load("out/fit.npz")
    assert fit.results.body_names.tolist() == ["first", "PHE"]
    assert fit.body("first").parameters["anchor_indices"] == [6, 7, 8, 9]
    assert len(pandas.read_csv("out/fit-bodies.csv")) == 2


def test_an_empty_selection_lists_what_exists(command):
    assert "resname ACE ALA NME PHE" in command("fit", "p.pdb", "p.xtc", "-s", "resname LIG").err
    assert " CZ " in command("fit", "p.pdb", "p.xtc", "-s", "resname PHE and name CQ").err
