import multiprocessing
import os
import time

import pytest

import mda_quat as mq
from mda_quat.running.processes import Processes

PARTS = [slice(0, 2), slice(2, 5), slice(5, 6)]


def first(part):
    return part.start


def die(part):
    os._exit(9)


def fail_or_linger(part):
    if not part.start:
        raise ValueError("a bad frame")
    time.sleep(3600)


def test_results_keep_their_order():
    assert Processes(2).apply(first, PARTS) == [0, 2, 5]


def test_each_part_moves_the_bar(adk, capsys):
    options = {"verbose": True, "progressbar_kwargs": {"mininterval": 0, "miniters": 1}}
    mq.OrientationFit(adk.atoms[:9]).run(stop=80, n_workers=2, **options)
    shown = capsys.readouterr().err
    assert "10/80" in shown
    assert "80/80" in shown


@pytest.mark.parametrize(
    ("task", "error", "message"),
    [(die, ChildProcessError, "A worker was killed"), (fail_or_linger, ValueError, "a bad frame")],
)
def test_a_failure_ends_all_workers(task, error, message):
    before = set(multiprocessing.active_children())
    with pytest.raises(error, match=message):
        Processes(2).apply(task, PARTS)
    assert set(multiprocessing.active_children()) <= before
