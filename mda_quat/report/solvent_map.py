"""The summary and the tables of `OrientationMap`."""

import math

from mda_quat._arrays import Floats
from mda_quat._wording import count
from mda_quat.models.solvent_map.model import MapModel
from mda_quat.report.summary import Columns, Summary, describe_frames
from mda_quat.running.run_facts import describe_runs

_CAPTION = (
    "A slice through the middle: the density against the bulk, and the two entropies of each "
    "molecule."
)


def summary(model: MapModel) -> Summary:
    """Return the summary of a map."""
    options = model.options
    whole_grid = model.samples.totals()
    totals = whole_grid.totals
    mean = whole_grid.per_molecule()
    orientational = _entropy(mean.orientational_entropy, mean.orientational_entropy_error)
    pose = _entropy(mean.pose_entropy, mean.pose_entropy_error)
    shape = " × ".join(str(n_voxels) for n_voxels in model.counts.shape)
    facts = [
        ("solvent", f"{options.solvent}, of symmetry {model.template.symmetry_name}"),
        ("anchor", model.viewpoint.anchor_label or "none (laboratory frame)"),
        describe_frames(model.timeline),
        *describe_runs(model.time),
        ("independent", f"about {count(model.n_independent, 'frame')}"),
        ("grid", f"{shape} voxels of {options.spacing:g} Å"),
    ]
    if model.counts_molecules_twice:
        facts.append(("images", "the grid is larger than the box, so some molecules count twice"))
    how = "as given" if options.bulk_density else "as measured"
    facts += [
        ("bulk density", f"{model.bulk_density:.5f} in 1 Å³, {how}"),
        ("on the grid", f"{totals.n_molecules:.1f} ± {totals.n_molecules_error:.1f} molecules"),
        ("orientational entropy", orientational),
        ("pose entropy", pose),
    ]
    paragraph = f"The grid holds {totals.n_molecules:.1f} molecules on average."
    if math.isfinite(totals.pose_entropy):
        paragraph += (
            f" Against the bulk, their orientational entropy is {orientational}, and that of "
            f"position and orientation together is {pose}. The more negative, the more ordered."
        )
    return Summary(
        title="OrientationMap",
        facts=facts,
        headline=f"Map of {options.solvent}",
        paragraphs=[paragraph],
        caption=_CAPTION,
    )


def _voxel_columns(model: MapModel) -> Columns:
    """Return the columns that say which occupied voxel a row describes, and its count."""
    centers = model.occupied_centers()
    table: Columns = {f"{axis}_angstrom": centers[:, index] for index, axis in enumerate("xyz")}
    table["count"] = model.counts[model.is_occupied]
    return table


def columns(model: MapModel) -> Columns:
    """Return the table, which has a row for each voxel that was ever occupied."""
    is_occupied = model.is_occupied
    table = _voxel_columns(model)
    table["density"] = model.density[is_occupied]
    table["orientational_entropy_k"] = model.orientational_entropy[is_occupied]
    table["pose_entropy_k"] = model.pose_entropy[is_occupied]
    return table


def vector_columns(model: MapModel, mean_vectors: Floats) -> Columns:
    """Return mean vectors ``(nx, ny, nz, 3)`` as a table, with a row for each occupied voxel."""
    table = _voxel_columns(model)
    for index, axis in enumerate("xyz"):
        table[f"mean_{axis}"] = mean_vectors[model.is_occupied, index]
    return table


def _entropy(value: float, error: float) -> str:
    if not math.isfinite(value):
        return "not known"
    return f"{value:.3f} ± {error:.3f} k a molecule"
