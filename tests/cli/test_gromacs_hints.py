"""The reply to what a user of GROMACS types."""

import shlex

import pytest

import mda_quat as mq

pytestmark = pytest.mark.usefixtures("no_figure")


def test_the_right_command_is_given_in_reply_and_works(command):
    done = command("fit", "-s", "p.pdb", "-f", "p.xtc", "-o", "angle.xvg", "-e", 20)
    assert done.code == 2
    assert command(*shlex.split(done.err.partition("Try: mda-quat")[2])).code == 0
    assert mq.load("angle/fit.npz").results.body_names.tolist() == ["C-alpha"]
