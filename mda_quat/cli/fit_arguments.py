"""From the options of a subcommand to the arguments of `OrientationFit`."""

from dataclasses import replace
from typing import Any

from MDAnalysis import Universe

import mda_quat as mq
from mda_quat._caveats import collecting
from mda_quat.cli.common_options import reference_file
from mda_quat.cli.job import Job
from mda_quat.cli.selections import NamedAtoms, select, select_named
from mda_quat.molecules.body_atoms import BodyAtoms
from mda_quat.molecules.selections import make_bodies


def fit_arguments(job: Job, universe: Universe) -> dict[str, Any]:
    """Return the keyword arguments of the fit that the options ask for."""
    options = job.options
    anchor = _anchor(job, universe)
    body: Any
    if options.parts:
        parts = _find_parts(job, universe)
        body = parts.bodies
        if anchor is None:
            anchor = parts.anchors
    elif options.compound:
        body = job.one_selection(universe, "--compound")
    else:
        groups = [select_named(universe, text, job.index, "--select") for text in options.select]
        body = _named_bodies(groups, "body")
    return {
        "body": body,
        "reference": _reference(job, universe),
        "ref_frame": options.ref_frame,
        "anchor": anchor,
        "weights": options.weights,
        "compound": options.compound,
        "symmetry": options.symmetry,
        "anchor_symmetry": options.anchor_symmetry,
        **job.common_arguments(),
    }


def _anchor(job: Job, universe: Universe) -> Any:
    """Return the one anchor of all bodies, a list with the anchor of each, or None."""
    texts = job.options.anchors
    if not texts:
        return None
    groups = [select_named(universe, text, job.index, "--anchor") for text in texts]
    if len(groups) == 1:
        return _named_bodies(groups, "anchor")
    return [group.atoms for group in groups]


def _find_parts(job: Job, universe: Universe) -> "mq.Parts":
    kind = job.options.parts
    with collecting() as caveats:
        parts = mq.find_parts(job.one_selection(universe, "--parts"), kind)
    job.caveats += caveats
    if not parts.bodies:
        raise ValueError(f"--parts finds no {kind} among these atoms. Check --select.")
    return parts


def _reference(job: Job, universe: Universe) -> Any:
    """Return the reference, or the atoms of it that ``--template`` selects."""
    template = job.options.template
    reference = job.reference()
    if template is None:
        return reference
    if reference is None:
        return job.atoms(universe, template, "--template")
    file = reference_file(job.options)
    if file is None:
        raise ValueError("--template cannot be taken from the average. Give one or the other.")
    # The index file numbers the atoms of the topology, and not those of this structure.
    return select(reference, template, None, f"In {file}, --template")


def _named_bodies(groups: list[NamedAtoms], argument: str) -> BodyAtoms:
    """Return one body or several. Those that are named groups keep their names."""
    atoms = groups[0].atoms if len(groups) == 1 else [group.atoms for group in groups]
    names = tuple(group.name for group in groups)
    return replace(make_bodies(atoms, name=argument), given_names=names)
