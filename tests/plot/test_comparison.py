import numpy as np
from numpy.testing import assert_allclose

import mda_quat as mq
from tests.plot.drawn import fit_of, turned


def test_each_run_has_a_dot_at_its_own_populations(rng, quiet):
    def run_with(n_turned):
        is_turned = rng.permutation(100) < n_turned
        return fit_of(turned(rng.normal(0, 2, (100, 3)) + np.outer(is_turned, [0, 0, 90])))

    conditions = {"low": [run_with(10), run_with(20)], "high": [run_with(40), run_with(70)]}
    ax = mq.compare(conditions, n_states=2).plot().axes[0]
    dots = [line.get_ydata() for line in ax.lines if line.get_marker() == "o"]
    assert_allclose(dots, [[90, 80], [10, 20], [60, 30], [40, 70]])
    assert_allclose([bar.get_height() for bar in ax.patches], [85, 15, 45, 55])
