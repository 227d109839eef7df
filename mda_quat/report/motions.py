"""The tables and facts of the tilts and hinges that the command works out from a fit."""

from collections.abc import Iterator

from mda_quat._wording import MOST_LISTED
from mda_quat.models.fit.overview import mean_and_largest_tilt
from mda_quat.poses.hinges import Hinges
from mda_quat.poses.series import PoseSeries
from mda_quat.report.fit import row_labels
from mda_quat.report.summary import Columns
from mda_quat.rotation.tilt_spin import TiltSpin
from mda_quat.running.origin import Fact


def tilt_columns(poses: PoseSeries, angles: TiltSpin) -> Columns:
    """Return the tilt and the spin in degrees, with a row for each frame and body."""
    return row_labels(poses) | {"tilt_deg": angles.tilt, "spin_deg": angles.spin}


def describe_tilt(angles: TiltSpin) -> Fact:
    """Return the fact of how far the bodies tilt."""
    mean, largest = mean_and_largest_tilt(angles)
    return Fact("tilt", f"mean {mean:.1f}°, largest {largest:.1f}°")


def hinge_columns(poses: PoseSeries, hinges: Hinges) -> Columns:
    """Return the hinges and the angles about them, with a row for each frame and body."""
    table = row_labels(poses)
    table["hinge_angle_deg"] = hinges.angles
    for index, axis in enumerate("xyz"):
        table[f"axis_{axis}"] = hinges.axis[None, :, index]
    for index, axis in enumerate("xyz"):
        table[f"point_{axis}_angstrom"] = hinges.point[None, :, index]
    table["explained"] = hinges.explained[None]
    return table


def describe_hinges(poses: PoseSeries, hinges: Hinges, bodies: list[int]) -> Iterator[Fact]:
    """Yield a fact about the hinge of each of the first few `bodies`."""
    for body in bodies[:MOST_LISTED]:
        residues = zip(hinges.resnames[body], hinges.resids[body], strict=True)
        near = ", ".join(f"{resname}{resid}" for resname, resid in residues)
        text = (
            f"{poses.bodies.names[body]} turns through {hinges.angle_range(body):.1f}° about a "
            f"line near {near}, which explains {hinges.explained[body]:.0%}"
        )
        yield Fact("hinge", text)
