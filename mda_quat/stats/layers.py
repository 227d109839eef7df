"""Means by layer, with errors, from the sums of each frame."""

from typing import Any

import numpy as np

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.stats.mean_errors import mean_error, run_starts

_FEW_FRAMES = 10


def layer_means(sums: Floats, rows: Ints, runs: Ints) -> tuple[dict[str, Any], Bools]:
    """Return a profile's results, and which layers' counts drift or differ between the runs.

    `sums` ``(n_frames, n_layers, 3)`` are of 1, P1 and P2; `rows` are in the order of time.
    """
    n_layers, starts = sums.shape[1], run_starts(runs)
    values, errors = np.full((2, 3, n_layers), np.nan)
    values[0], unsettled = 0, np.zeros(n_layers, dtype=bool)
    for layer in range(n_layers):
        own = sums[rows, layer].T
        if (total := own[0].sum()) == 0:
            continue
        values[:, layer] = total, *(own[1:].sum(axis=1) / total)
        parts = [own[0] - own[0].mean(), *((own[1:] - values[1:, layer, None] * own[0]) / total)]
        if len(rows) > 1:
            found = [mean_error(each, np.ones(len(rows)), starts, np.zeros(0)) for each in parts]
            errors[:, layer] = [each.error for each in found]
            unsettled[layer] = found[0].drifts or found[0].runs_differ
        # A layer that one molecule has visited shows no scatter, and is no more certain for that.
        if np.count_nonzero(own[0]) < _FEW_FRAMES:
            errors[1:, layer] = np.fmax(
                errors[1:, layer], np.sqrt(np.array([1 / 3, 1 / 5]) / total)
            )
    names = ("counts", "count_errors"), ("p1", "p1_errors"), ("p2", "p2_errors")
    results = {
        name: each
        for pair, *both in zip(names, values, errors, strict=True)
        for name, each in zip(pair, both, strict=True)
    }
    return results | {"counts": values[0].astype(np.intp)}, unsettled
