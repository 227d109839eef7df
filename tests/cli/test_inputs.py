"""The files and the frames that the command reads."""

import pytest

import mda_quat as mq
from tests.helpers import RING

pytestmark = pytest.mark.usefixtures("no_figure")


def test_topology_and_trajectory_the_wrong_way_round(command):
    assert "must come before" in command("fit", "p.xtc", "p.pdb", "-s", RING).err
    mistyped = command("fit", "p.xtc", "-s", "indx").err
    assert "must come before" not in mistyped
    assert "add --index FILE" in mistyped


def test_a_topology_that_holds_the_frames(command):
    assert command("fit", "p.pdb", "-s", RING, "--symmetry", "auto", "-o", ".").code == 0
    assert mq.load("fit.npz").results.symmetry_name == "C2"


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("times", "frames"),
    [
        (["-b", 100, "-e", 110], range(50, 56)),
        (["-b", "7.99ns"], range(3995, 4000)),
        (["-e", "11 ps", "--step", 2], [0, 2, 4]),
        (["-b", 10, "-e", 20, "--dt", 5], [2, 3, 4]),
    ],
)
def test_times_choose_frames(command, times, frames):
    assert command("fit", "p.pdb", "-f", "p.xtc", "-s", RING, *times, "-o", "out").code == 0
    assert mq.load("out/fit.npz").frames.tolist() == list(frames)


def test_times_that_choose_nothing(command):
    assert "go from 0 to 7998 ps" in command("fit", "p.pdb", "p.xtc", "-s", RING, "-b", "9ns").err
    assert command("fit", "p.pdb", "p.xtc", "-s", RING, "-b", "soon").code == 2
    assert command("fit", "p.pdb", "p.xtc", "-s", RING, "-b", 1, "--start", 1).code == 2


def test_a_forgotten_trajectory_is_noticed(command):
    assert "such as p.xtc" in command("fit", "p.pdb", "-s", RING, "-q").err
    assert "such as p.xtc" in command("dynamics", "p.pdb", "-s", RING).err
