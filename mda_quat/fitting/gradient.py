"""How the error of the best fit changes with the coordinates (Karney, section IV)."""

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_array, as_weights
from mda_quat._caveats import Caveat, warn
from mda_quat.fitting.superpose import best_fit
from mda_quat.rotation.conversions import to_matrix


def fit_gradient(
    positions: ArrayLike, reference: ArrayLike, weights: ArrayLike | None = None
) -> Floats:
    """Return the gradient of the best fit's mean squared error with respect to `positions`.

    The error E is ``best_fit(positions, reference, weights).rmsd ** 2``. Divide by twice the
    RMSD for the gradient of the RMSD. E is symmetric, so swap the first two arguments for the
    gradient with respect to the reference.

    Parameters
    ----------
    positions, reference : array_like, shape (..., n, 3)
        As in `best_fit`.
    weights : array_like, shape (n,), optional

    Returns
    -------
    ndarray, shape (..., n, 3)
        In the unit of the positions. It exerts no net force and no net torque.

    Warns
    -----
    TrustWarning
        At a flip, where two rotations fit equally well: E has a kink there, and this is the
        gradient on one side of it.
    """
    fit = best_fit(positions, reference, weights)
    positions, reference = as_array(positions, "positions"), as_array(reference, "reference")
    w = as_weights(weights, reference.shape[-2])
    kinks = np.count_nonzero(fit.gap < 1e-9)
    centered = reference - (w @ reference)[..., None, :]
    if kinks:
        # A straight reference can spin freely without moving an atom, so that leaves no kink.
        moments = np.linalg.svd(centered * np.sqrt(w)[:, None], compute_uv=False)
        bent = moments[..., 1:2].sum(axis=-1) > 1e-6 * moments[..., 0]
        kinks = np.count_nonzero((fit.gap < 1e-9) & bent)
    if kinks:
        text = (
            f"{kinks} of {np.size(fit.gap)} fits have no unique rotation, so the error has a kink "
            "and its gradient is one-sided."
        )
        warn(Caveat("gradient.kink", text, "Fit a more rigid set of atoms."))
    # The rotation and the translation are at a minimum, so their changes do not count.
    fitted = centered @ to_matrix(fit.quaternions).swapaxes(-1, -2)
    return 2 * w[:, None] * (positions - fit.centers[..., None, :] - fitted)
