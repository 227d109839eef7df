"""What `ResidueFrames` has to say about itself: its caveats, its findings and its table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat, which
from mda_quat.molecules.topology import describe_atoms
from mda_quat.report.results import ResidueResults
from mda_quat.report.summary import Summary, span


def caveats(results: ResidueResults, origins: AtomGroup, repeated: AtomGroup) -> Iterator[Caveat]:
    """Judge the frames, given an atom of each residue and the atoms that were passed over."""
    missing = results.missing
    if missing.any():
        text = (
            f"{np.count_nonzero(missing)} of {missing.size} residue frames are NaN, at "
            f"{describe_atoms(origins[missing.any(axis=0)], 4)}: the atoms are in line, lie "
            "across a chain break, or have no coordinates."
        )
        yield Caveat("residues.missing", text, "See results.missing.", bodies=which(missing))
    whole = ~(missing | np.roll(missing, -1, axis=1))
    unsteady = results.linked.any(axis=0) & (whole & ~results.linked).any(axis=0)
    if unsteady.any():
        where = describe_atoms(origins[unsteady], 4)
        text = f"The chain is broken in some frames only, after {where}."
        remedy = (
            "If the periodic boundary cuts it, the trajectory needs its box, and unwrap=True. See "
            "results.linked."
        )
        yield Caveat("residues.broken", text, remedy, ("steps", "step_angles"), which(unsteady))
    if len(repeated):
        where = describe_atoms(repeated, 4)
        text = f"Some residues have two atoms of one name, and the first was used: {where}."
        remedy = "Choose among alternate locations by a selection such as 'not altloc B'."
        yield Caveat("residues.repeated", text, remedy)


def summary(
    title: str, results: ResidueResults, times: Floats, parameters: dict[str, Any]
) -> Summary:
    """Return the account of the residues."""
    angles = results.step_angles[results.linked]
    facts = [
        ("atoms", ", ".join(parameters["names"])),
        ("residues", f"{len(results.resids)} ({parameters['residues_left_out']} left out)"),
        ("unbroken chains", f"{np.count_nonzero(~results.linked.any(axis=0))}"),
        span(times, parameters),
    ]
    if angles.size:
        low, middle, high = np.percentile(angles[:: 1 + angles.size // 10**6], [25, 50, 75])
        facts.append(("step angle", f"median {middle:.0f}°, quartiles {low:.0f}° and {high:.0f}°"))
    return Summary(title, facts)


def columns(results: ResidueResults, frames: Ints, times: Floats) -> dict[str, NDArray[Any]]:
    """Return the table, as columns that broadcast to ``(n_frames, n_residues)``."""
    table: dict[str, Any] = {"frame": frames, "time_ps": times}
    table |= {name: results[f"{name}s"][None] for name in ("segid", "resid", "resname")}
    table |= {f"q_{axis}": results.quaternions[..., i] for i, axis in enumerate("wxyz")}
    table |= {f"center_{x}_angstrom": results.centers[..., i] for i, x in enumerate("xyz")}
    table |= {f"step_{axis}": results.steps[..., i] for i, axis in enumerate("wxyz")}
    table["step_angle_deg"] = results.step_angles
    return table | {"linked": results.linked, "missing": results.missing}
