"""Checking that a plot is given the kind of analysis that it draws."""

from typing import TypeVar

from mda_quat.models.base import Finished, Model
from mda_quat.models.fit.model import FitModel

M = TypeVar("M", bound=Model)


def model_of(analysis: Finished, model_type: type[M]) -> M:
    """Return the model of a finished analysis of this kind, or say what is wrong."""
    model = getattr(analysis, "_result_model", None)
    if isinstance(model, model_type):
        return model
    needed = model_type.made_by
    message = f"This plot needs the analysis {needed}, got {type(analysis).__name__}."
    if isinstance(model, FitModel) and issubclass(model_type, FitModel):
        message += f" Make one with mda_quat.{needed}.from_fit(fit)."
    raise TypeError(message)
