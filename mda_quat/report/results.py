"""What each analysis' ``results`` hold, for editors. The analyses' docstrings say what it means.

For a lone body, an array that has an axis for the bodies lacks it, and may be a plain number.
"""

import inspect
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from MDAnalysis.analysis.results import Results
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats, Ints
from mda_quat.trajectory.source import Source

if TYPE_CHECKING:
    from mda_quat.stats.mixture.estimator import TurnMixture

Texts: TypeAlias = NDArray[np.str_]


class AnalysisResults(Results):
    """The results of any analysis. It has finished once they hold `warnings`."""

    warnings: list[str]

    def __missing__(self, name: str) -> Any:
        raise KeyError(name if "warnings" in self else _not_yet(name))

    def __getattr__(self, name: str) -> Any:
        if name != "data" and name not in self and "warnings" not in self:
            raise AttributeError(_not_yet(name))
        return super().__getattr__(name)


class Finished(Protocol):
    """All that a loaded analysis has. Files and plots ask for no more."""

    results: Any
    frames: Ints
    times: Floats
    parameters: dict[str, Any]
    _source: Source

    def _saved_results(self) -> dict[str, Any]: ...


class FitResults(AnalysisResults):
    """Those of `OrientationFit`."""

    quaternions: Floats
    centers: Floats
    angles: Floats
    rmsd: Floats
    anchored_rmsd: Floats
    eigenvalues: Floats
    gap: Floats
    flips: Bools
    ambiguous: Bools
    missing: Bools
    symmetry_jumps: Bools
    runs: NDArray[Any]
    symmetry: Floats
    symmetry_order: int | Ints
    symmetry_name: str | Texts
    reference_positions: Floats
    reference_centers: Floats
    body_sizes: Ints
    body_names: Texts
    atom_indices: Ints
    atom_weights: Floats
    atom_names: Texts
    atom_resids: Ints
    atom_resnames: Texts


class DistributionResults(FitResults):
    """Those of `OrientationDistribution`."""

    mean: Floats
    variance: float | Floats
    spread: float | Floats
    mean_ambiguous: bool | Bools
    mean_center: Floats
    mean_translation: Floats
    turns: Floats
    covariance: Floats
    mixture: "TurnMixture | None"
    uniform: bool
    n_states: int
    labels: Ints
    populations: Floats
    population_errors: Floats
    free_energies: Floats | None
    free_energy_errors: Floats | None
    state_means: Floats
    state_centers: Floats
    state_covariances: Floats
    state_widths: Floats
    state_axes: Floats
    state_center_widths: Floats
    state_center_axes: Floats
    representative_frames: Ints
    representative_bodies: Ints
    transition_counts: Ints
    visits: Ints
    dwell_times: Floats
    rates: Floats
    rate_errors: Floats
    markovian: bool | None
    free: Bools
    representative_runs: NDArray[Any]
    entropy: float
    neighbor_entropy: float
    n_independent: float
    frame_weights: Floats | None


class DynamicsResults(FitResults):
    """Those of `RotationalDynamics`."""

    diffusion_coefficients: Floats
    diffusion_errors: Floats
    diffusion_axes: Floats
    diffusion_tensor: Floats
    tau_c: float
    tau_c_error: float
    anisotropy: float
    anisotropy_error: float
    isotropic: Results
    axial: Results
    diffusion_model: str
    libration: float
    wobble: float
    wobble_time: float
    infinite_box: Results | None
    fit_range: Floats
    dt: float
    lag_times: Floats


class ComparisonResults(AnalysisResults):
    """Those of `Comparison`."""

    names: Texts
    n_runs: Ints
    n_states: int
    free: Bools
    populations: Floats
    population_errors: Floats
    population_differences: Floats
    population_difference_errors: Floats
    free_energies: Floats | None
    free_energy_errors: Floats | None
    free_energy_differences: Floats | None
    free_energy_difference_errors: Floats | None
    p_value: float
    rotations: Floats
    angles: Floats
    angle_intervals: Floats
    shifts: Floats
    distances: Floats
    distance_intervals: Floats
    conditions: Ints


class DomainResults(AnalysisResults):
    """Those of `RigidDomains`."""

    domains: list[Any]
    n_domains: int
    labels: Ints
    fluctuations: Floats
    global_fluctuations: Floats
    domain_fluctuations: Floats
    domain_angles: Floats
    divisions: Ints
    evidence: Results
    missing: Bools
    atom_indices: Ints
    atom_names: Texts
    atom_resids: Ints
    atom_resnames: Texts
    atom_segids: Texts
    atom_chains: Texts


class ResidueResults(AnalysisResults):
    """Those of `ResidueFrames`."""

    quaternions: Floats
    centers: Floats
    steps: Floats
    step_angles: Floats
    linked: Bools
    missing: Bools
    resids: Ints
    resnames: Texts
    segids: Texts
    atom_indices: Ints


class SurveyResults(AnalysisResults):
    """Those of `Survey`."""

    findings: list[Any]
    parts: list[Results]
    skipped: dict[str, str]


class BondResults(AnalysisResults):
    """Those of `BondOrientations`."""

    vectors: Floats
    lengths: Floats
    names: Texts
    atom_indices: Ints
    atom_names: Texts
    resids: Ints
    resnames: Texts
    runs: NDArray[Any]


class MapResults(AnalysisResults):
    """Those of `OrientationMap`."""

    edges: list[Floats]
    counts: Ints
    density: Floats
    orientational_entropy: Floats
    pose_entropy: Floats
    bulk_density: float
    n_independent: int
    template: Floats
    symmetry_name: str
    runs: NDArray[Any]


class ProfileResults(AnalysisResults):
    """Those of `OrientationProfile`."""

    edges: Floats
    counts: Ints
    p1: Floats
    p2: Floats
    count_errors: Floats
    p1_errors: Floats
    p2_errors: Floats
    runs: NDArray[Any]


def result_names(kind: type[AnalysisResults]) -> set[str]:
    """Return the public results of a kind."""
    return {name for each in kind.__mro__ for name in inspect.get_annotations(each)}


def require_finished(analysis: Finished) -> None:
    """Refuse an analysis that has not been run."""
    if "warnings" not in analysis.results:
        raise RuntimeError(f"{type(analysis).__name__} has no results yet: call .run() first.")


def _not_yet(name: str) -> str:
    return f"There is no result {name!r} yet: call .run() first. A subclass finds it in _conclude."
