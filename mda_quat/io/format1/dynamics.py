"""The results and parameters of `RotationalDynamics`."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from MDAnalysis.analysis.results import Results

from mda_quat.io.format1.fit import FIT_LAYOUT
from mda_quat.io.format1.layout import Layout, Views, read_fields, write_fields
from mda_quat.models.dynamics.model import DynamicsModel, DynamicsOptions, InfiniteBox
from mda_quat.poses.replicas import Pool, Replica
from mda_quat.poses.series import PoseSeries
from mda_quat.stats.dynamics.model_check import InternalMotion
from mda_quat.stats.dynamics.rotor_models import AxialRotor, DiffusionTensor, IsotropicRotor
from mda_quat.trajectory.source import Source

# From the name of a result to the field of a `DiffusionTensor`.
_OF_TENSOR = {
    "diffusion_tensor": "tensor",
    "diffusion_coefficients": "coefficients",
    "diffusion_errors": "errors",
    "diffusion_axes": "axes",
    "diffusion_model": "simplest_model",
    "tau_c": "tau_c",
    "tau_c_error": "tau_c_error",
    "anisotropy": "anisotropy",
    "anisotropy_error": "anisotropy_error",
}


class DynamicsLayout(Layout[DynamicsModel]):
    """The layout of a fit, with the diffusion tensor and the other replicas beside it."""

    def results_of(self, model: DynamicsModel) -> dict[str, Any]:
        """Return the results of the first fit, the replicas, and the diffusion."""
        results = FIT_LAYOUT.results_of(model)
        results["_replicas"] = _write_replicas(model.pool)
        results["dt"] = model.pool.step
        results["_intercept"] = model.internal_motion.libration_covariance
        results["_wobble"] = model.internal_motion.wobble_covariance
        results["wobble_time"] = model.wobble_time
        for name, field in _OF_TENSOR.items():
            results[name] = getattr(model.diffusion, field)
        # `asdict` copies the small arrays in these records, so that users may write to them.
        results["isotropic"] = Results(asdict(model.diffusion.isotropic))
        results["axial"] = Results(asdict(model.diffusion.axial))
        results["lag_times"] = model.lag_times
        results["fit_range"] = model.fit_range
        results["libration"] = model.libration
        results["wobble"] = model.wobble
        results["infinite_box"] = None
        if model.infinite_box is not None:
            results["infinite_box"] = Results(asdict(model.infinite_box))
        return results

    def parameters_of(self, model: DynamicsModel) -> dict[str, Any]:
        """Return the parameters of the fit, the viscosity and the temperature."""
        return FIT_LAYOUT.parameters_of(model) | write_fields(model.options)

    def read(self, views: Views, source: Source) -> DynamicsModel:
        """Return the model. The first release knew neither a wobble nor an infinite box."""
        results = views.results
        fit = FIT_LAYOUT.read(views, source)
        internal_motion = InternalMotion(
            results["_intercept"],
            results.get("_wobble", np.zeros((3, 3))),
            results.get("wobble_time", 0.0),
        )
        infinite_box = None
        if results.get("infinite_box") is not None:
            infinite_box = read_fields(InfiniteBox, results["infinite_box"])
        return DynamicsModel(
            origin=fit.origin,
            caveats=fit.caveats,
            fit=fit.fit,
            options=read_fields(DynamicsOptions, views.parameters),
            pool=_read_pool(results, fit.poses),
            diffusion=_read_tensor(results),
            internal_motion=internal_motion,
            libration=results["libration"],
            wobble=results.get("wobble", 0.0),
            infinite_box=infinite_box,
            fit_range=results["fit_range"],
            lag_times=results["lag_times"],
        )

    def from_file(self, views: Views) -> Views:
        """Add the results of the fit that the first release did not save."""
        return FIT_LAYOUT.from_file(views)


DYNAMICS_LAYOUT = DynamicsLayout()


def _write_replicas(pool: Pool) -> list[dict[str, Any]]:
    replicas = [replica._asdict() for replica in pool.replicas]
    # The quaternions of the first replica are among the results of the fit already.
    replicas[0]["quaternions"] = None
    return replicas


def _read_pool(results: Mapping[str, Any], poses: PoseSeries) -> Pool:
    replicas = [Replica(**fields) for fields in results["_replicas"]]
    replicas[0] = replicas[0]._replace(quaternions=poses.continuous_quaternions)
    return Pool(poses, replicas, results["dt"])


def _read_tensor(results: Mapping[str, Any]) -> DiffusionTensor:
    return DiffusionTensor(
        **{field: results[name] for name, field in _OF_TENSOR.items()},
        isotropic=read_fields(IsotropicRotor, results["isotropic"]),
        axial=read_fields(AxialRotor, results["axial"]),
    )
