"""The caption of a fit's picture on the molecule."""

from mda_quat.models.fit.model import FitModel
from mda_quat.models.states.model import StatesModel

_OF_STATES = "Each state on the molecule: a typical pose in bold, over a sample of all."
_OF_CLOUD = "One pose in bold, over a sample of all."
_OF_MOTION = (
    "The two ends of the main turn, pale and bold. An arrow is a hinge, about which the body turns "
    "as a right-handed screw does."
)


def molecule_caption(model: FitModel) -> str:
    """Return what `mda_quat.plot.molecule` shows of a fit, or of an analysis that extends one."""
    bodies = model.poses.bodies
    if isinstance(model, StatesModel) and model.n_states:
        caption = _OF_STATES
    elif bodies.shares_reference and (len(bodies) > 1 or isinstance(model, StatesModel)):
        caption = _OF_CLOUD
    else:
        caption = _OF_MOTION
    if bodies.anchor is not None:
        caption += " The anchor is grey."
    return caption
