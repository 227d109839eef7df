"""What maps and profiles of solvent have to say about themselves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Bools, Floats
from mda_quat._caveats import Caveat, advise
from mda_quat.poses.voxel_sums import region_totals
from mda_quat.report.fit import describe_runs
from mda_quat.report.results import MapResults, ProfileResults
from mda_quat.report.summary import Summary, count, span
from mda_quat.stats.pose_entropy import FEWEST_FRAMES
from mda_quat.trajectory.layers import Layers
from mda_quat.trajectory.time_axis import TimeAxis

_COVERED = 0.8  # of the molecules lie in voxels with an estimate: the rest are the least ordered
_SHARP = 1.2  # Å or radians to the nearest pose: a site of water is about as wide
_PRECISE = 0.05  # k a molecule: half of the accuracy that is claimed
_FLOPPY = 0.15  # of a molecule's radius: an RMSD at which its orientation is blurred by 10°
_DRIFTING = 0.15  # of the molecules are in layers that fill or empty during the run
_CLEAR = 5.0  # errors, themselves uncertain: no layer of fifty is so far from 0 by chance
_ENTROPIES = ("orientational_entropy", "pose_entropy")


def describe_vector(vector: Any) -> str:
    """Return a vector in words."""
    if isinstance(vector, tuple | list) and isinstance(vector[0], str):
        return f"from {vector[0]} to {vector[1]}"
    return vector if isinstance(vector, str) else str(np.asarray(vector).tolist())


def middles(results: MapResults) -> Floats:
    """Return the centres ``(n, 3)`` of the voxels that were occupied."""
    places = zip(results.edges, np.nonzero(results.counts), strict=True)
    return np.column_stack([(edges[index] + edges[index + 1]) / 2 for edges, index in places])


def judge_bulk(density: float, why: str) -> list[Caveat]:
    """Return the caveat on a bulk density that could not be measured well."""
    text = f"The bulk density was taken to be {density:.4g} molecules in 1 Å³, but {why}."
    remedy = advise("Densities and pose entropies rest on it: give [bulk_density=|--bulk-density].")
    return [Caveat("map.bulk", text, remedy, ("density", "pose_entropy"))]


def judge_cover(covered: float) -> Iterator[Caveat]:
    """Notice that many molecules have no independent neighbour in their voxel."""
    if covered < _COVERED:
        text = (
            f"There are too few samples in a voxel: only {covered:.0%} of the molecules have an "
            "independent neighbour in theirs, and totals take the others to be like them."
        )
        remedy = advise("Use a larger [spacing=|--spacing], or a longer run.")
        yield Caveat("map.few_samples", text, remedy, _ENTROPIES)


def map_caveats(
    results: MapResults, reach: float, flexing: float, n_missing: int
) -> Iterator[Caveat]:
    """Yield the reasons not to trust a map; `flexing` is the molecules' RMSD over their radius."""
    yield from _judge_missing(n_missing)
    if flexing > _FLOPPY:
        text = f"The molecules are not rigid: the fit leaves {flexing:.0%} of their radius."
        yield Caveat("map.flexible", text, "Select a rigid part of them.")
    if results.n_independent < FEWEST_FRAMES:
        text = (
            "There are too few samples for entropies, which are NaN: "
            f"{count(results.n_independent, 'frame')} "
            f"far enough apart for the molecules to move on, where {FEWEST_FRAMES} are the least."
        )
        yield Caveat("map.few_samples", text, "Analyse a longer run.", _ENTROPIES)
        return
    totals, covered = region_totals(
        results["_kept"], np.ones(np.count_nonzero(results.counts), bool)
    )
    yield from judge_cover(covered)
    error = totals.orientational_entropy_error / totals.n_molecules
    if reach > _SHARP or not error < _PRECISE:
        text = (
            f"There are too few samples, {results.n_independent} independent frames, to resolve "
            f"order finer than about {min(reach, 9):.1f} Å or "
            f"{min(np.degrees(reach), 180):.0f}°. A tight site loses more "
            "entropy than is shown."
        )
        yield Caveat("map.blurred", text, "Analyse a longer run.", _ENTROPIES)


def map_summary(results: MapResults, time: TimeAxis, parameters: dict[str, Any]) -> Summary:
    """Return the account of a map."""
    totals = region_totals(results["_kept"], np.ones(np.count_nonzero(results.counts), bool))[0]
    n, shape = totals.n_molecules, " × ".join(map(str, results.counts.shape))
    each = [
        f"{totals[k] / n:.3f} ± {totals[k + 1] / n:.3f} k a molecule"
        if np.isfinite(totals[k])
        else "not known"
        for k in (2, 4)
    ]
    facts = [
        ("solvent", f"{parameters['solvent']}, of symmetry {results.symmetry_name}"),
        ("anchor", parameters["anchor"] or "none (laboratory frame)"),
        span(time.times, parameters),
        *describe_runs(time),
        ("independent", f"about {count(results.n_independent, 'frame')}"),
        ("grid", f"{shape} voxels of {parameters['spacing']:g} Å"),
        (
            "bulk density",
            f"{results.bulk_density:.5f} in 1 Å³, "
            f"{'as given' if parameters['bulk_density'] else 'as measured'}",
        ),
        ("on the grid", f"{n:.1f} ± {totals.n_molecules_error:.1f} molecules"),
        ("orientational entropy", each[0]),
        ("pose entropy", each[1]),
    ]
    if parameters.get("boxes", 0) > 1.02:
        facts.insert(
            -4, ("images", "the grid is larger than the box, so some molecules count twice")
        )
    found = f"The grid holds {n:.1f} molecules on average."
    if np.isfinite(totals.pose_entropy):
        found += (
            f" Against the bulk, their orientational entropy is {each[0]}, and that of position "
            f"and orientation together is {each[1]}. The more negative, the more ordered."
        )
    caption = (
        "A slice through the middle: the density against the bulk, and the two entropies of each "
        "molecule."
    )
    return Summary("OrientationMap", facts, [], f"Map of {parameters['solvent']}", [found], caption)


def map_columns(results: MapResults) -> dict[str, NDArray[Any]]:
    """Return a row for each voxel that was occupied."""
    table = {
        f"{axis}_angstrom": values for axis, values in zip("xyz", middles(results).T, strict=True)
    }
    names = {"count": "counts", "density": "density", **{f"{name}_k": name for name in _ENTROPIES}}
    return table | {column: results[name][results.counts > 0] for column, name in names.items()}


def judge_reach(layers: Layers, width: float) -> Iterator[Caveat]:
    """Notice shells that reach beyond half of the box."""
    if layers.axis is None and layers.edges[-1] > width / 2 + 1e-6:
        text = (
            f"Shells beyond {width / 2:.1f} Å, half the width of the box, meet their own images "
            "and are not whole."
        )
        yield Caveat("profile.reach", text)


def profile_caveats(results: ProfileResults, unsettled: Bools, n_missing: int) -> Iterator[Caveat]:
    """Yield the reasons not to trust a profile."""
    yield from _judge_missing(n_missing)
    if results.counts[unsettled].sum() > _DRIFTING * results.counts.sum():
        text = (
            "Many layers fill or empty during the run, as when an interface drifts, which blurs "
            "the profile."
        )
        yield Caveat("profile.drifts", text, advise("For flat layers, give [center=|--center]."))


def judge_shell(
    edges: Floats, inside: Bools, asked: tuple[float, float], values: Floats, step: float
) -> Iterator[Caveat]:
    """Notice a shell that is not the one asked for, and frames too far apart."""
    ends = edges[:-1][inside].min(), edges[1:][inside].max()
    if not np.allclose(ends, np.clip(asked, edges[0], edges[-1]), atol=0.05):
        text = (
            f"The shell is made of whole layers, and so goes from {ends[0]:.2f} to {ends[1]:.2f} Å."
        )
        yield Caveat(
            "profile.shell", text, advise("For another, give its edges as [bins=|--edges].")
        )
    if len(values) > 1 and not values[1] > np.exp(-1):
        text = (
            f"The frames are too far apart: the molecules forget or leave within the {step:g} ps "
            "between them."
        )
        yield Caveat("profile.sparse_frames", text, "Save frames more often.")


def layer_name(parameters: dict[str, Any]) -> str:
    """Return what the layers are ordered by."""
    if parameters["along"]:
        return parameters["along"] + " from the centre of the group" * bool(parameters["group"])
    return (
        "distance from the "
        + ("nearest atom" if parameters["distance"] == "nearest" else "centre")
        + " of the group"
    )


def profile_summary(results: ProfileResults, time: TimeAxis, parameters: dict[str, Any]) -> Summary:
    """Return the account of a profile."""
    edges, director = results.edges, f"+{parameters['along']}" if parameters["along"] else "outward"
    place = {None: "the centre of its heavy atoms", "mass": "its centre of mass"}
    facts = [
        (
            "solvent",
            f"{parameters['solvent']}, each at "
            f"{place.get(parameters['place'], parameters['place'])}",
        ),
        ("vector", f"{parameters['vector']}, against the direction {director}"),
        span(time.times, parameters),
        *describe_runs(time),
        (
            "layers",
            f"{len(edges) - 1}, by {layer_name(parameters)}, from {edges[0]:.1f} to "
            f"{edges[-1]:.1f} Å",
        ),
    ]
    found = []
    for name, errors in (("P1", results.p1_errors), ("P2", results.p2_errors)):
        values = results[name.lower()]
        clear = np.nan_to_num(np.abs(values) - _CLEAR * errors, nan=-1)
        at = int(clear.argmax())
        text = f"{values[at]:.3f} ± {errors[at]:.3f} at {(edges[at] + edges[at + 1]) / 2:.1f} Å"
        facts.append((f"strongest {name}", text if clear[at] > 0 else "none well beyond the noise"))
        found.append(
            f"{name} is strongest in the layer with {text}."
            if clear[at] > 0
            else f"In no layer is {name} well beyond its noise."
        )
    meaning = (
        f"P1 is 1 if all point {director} and -1 if all point against it; P2 is -0.5 if all lie "
        "across it."
    )
    caption = "The molecules in each layer, and how they point there. Bands are one standard error."
    return Summary(
        "OrientationProfile",
        facts,
        [],
        f"Profile of {parameters['solvent']}",
        [" ".join([*found, meaning])],
        caption,
    )


def profile_columns(results: ProfileResults) -> dict[str, NDArray[Any]]:
    """Return a row for each layer."""
    table: dict[str, NDArray[Any]] = {
        "low_angstrom": results.edges[:-1],
        "high_angstrom": results.edges[1:],
    }
    table |= {"count": results.counts, "count_error": results.count_errors}
    return table | {
        "p1": results.p1,
        "p1_error": results.p1_errors,
        "p2": results.p2,
        "p2_error": results.p2_errors,
    }


def _judge_missing(n_missing: int) -> Iterator[Caveat]:
    if n_missing:
        yield Caveat(
            "solvent.missing",
            f"Coordinates are missing or NaN in {count(n_missing, 'frame')}.",
            "These were left out.",
        )
