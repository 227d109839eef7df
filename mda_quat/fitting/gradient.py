"""How the error of the best fit changes with the coordinates (Karney, section IV)."""

import numpy as np
from numpy.typing import ArrayLike

from mda_quat._arrays import Floats, as_array, as_weights
from mda_quat._caveats import Caveat, warn
from mda_quat.fitting.superpose import best_fit
from mda_quat.rotation.conversions import to_matrix

# A fit whose gap is below this has no unique rotation, so its error has a kink.
_KINK_GAP = 1e-9
# A reference is straight if its second extent is no more than this fraction of its first.
_STRAIGHT_TOLERANCE = 1e-6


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
    positions = as_array(positions, "positions")
    reference = as_array(reference, "reference")
    weights = as_weights(weights, reference.shape[-2])
    centered_reference = reference - (weights @ reference)[..., None, :]
    n_kinks = _count_kinks(fit.gap, centered_reference, weights)
    if n_kinks > 0:
        text = (
            f"{n_kinks} of {np.size(fit.gap)} fits have no unique rotation, so the error has a "
            "kink and its gradient is one-sided."
        )
        warn(Caveat("gradient.kink", text, "Fit a more rigid set of atoms."))
    # The error is at a minimum with respect to the rotation and the translation, so their changes
    # add nothing to the gradient.
    fitted = centered_reference @ to_matrix(fit.quaternions).swapaxes(-1, -2)
    return 2 * weights[:, None] * (positions - fit.centers[..., None, :] - fitted)


def _count_kinks(gap: Floats, centered_reference: Floats, weights: Floats) -> int:
    """Return the number of fits at which the error has a kink."""
    is_degenerate = gap < _KINK_GAP
    if not np.any(is_degenerate):
        return 0
    # A straight reference can spin freely without moving an atom, so its error has no kink.
    extents = np.linalg.svd(centered_reference * np.sqrt(weights)[:, None], compute_uv=False)
    # A single atom has no second extent. The sum over the slice is then zero.
    is_bent = extents[..., 1:2].sum(axis=-1) > _STRAIGHT_TOLERANCE * extents[..., 0]
    return int(np.count_nonzero(is_degenerate & is_bent))
