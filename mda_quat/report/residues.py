"""The summary and the table of `ResidueFrames`."""

from mda_quat.models.residues import ResidueModel
from mda_quat.report.summary import Columns, Summary, describe_frames


def summary(title: str, model: ResidueModel) -> Summary:
    """Return the summary of the residues."""
    facts = [
        ("atoms", ", ".join(model.options.names)),
        ("residues", f"{len(model.resids)} ({model.options.residues_left_out} left out)"),
        ("unbroken chains", str(model.n_chains)),
        describe_frames(model.timeline),
    ]
    quartiles = model.step_angle_quartiles()
    if quartiles is not None:
        low, median, high = quartiles
        facts.append(("step angle", f"median {median:.0f}°, quartiles {low:.0f}° and {high:.0f}°"))
    return Summary(title, facts)


def columns(model: ResidueModel) -> Columns:
    """Return the table, as columns that broadcast to ``(n_frames, n_residues)``."""
    table: Columns = {
        "frame": model.timeline.frames,
        "time_ps": model.timeline.times,
        "segid": model.segids[None],
        "resid": model.resids[None],
        "resname": model.resnames[None],
    }
    for index, component in enumerate("wxyz"):
        table[f"q_{component}"] = model.quaternions[..., index]
    for index, axis in enumerate("xyz"):
        table[f"center_{axis}_angstrom"] = model.centers[..., index]
    for index, component in enumerate("wxyz"):
        table[f"step_{component}"] = model.steps[..., index]
    table["step_angle_deg"] = model.step_angles
    table["linked"] = model.linked
    table["missing"] = model.missing
    return table
