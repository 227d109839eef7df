"""Find rigid parts, such as rings, helices and chains, in one frame of a trajectory."""

from dataclasses import dataclass

import numpy as np
from MDAnalysis import AtomGroup, Universe
from numpy.typing import NDArray

from mda_quat._arrays import check_choice
from mda_quat._caveats import Caveat, warn
from mda_quat.molecules.parts import polymers
from mda_quat.molecules.parts.fragments import fragments
from mda_quat.molecules.parts.layout import MoleculeLayout, with_distinct_names
from mda_quat.molecules.parts.rings import rings
from mda_quat.molecules.selections import check_group
from mda_quat.molecules.topology import bond_pairs
from mda_quat.trajectory.pairing import current_positions_and_box, positions_and_box_at

# This table gives the function that finds each kind of part.
_FINDERS = {
    "fragments": fragments,
    "rings": rings,
    "side_chains": polymers.side_chains,
    "helices": polymers.helices,
    "chains": polymers.subunits,
}

# The text that represents a `Parts` lists at most this many names.
_MAX_LISTED_NAMES = 12


@dataclass(frozen=True, repr=False)
class Parts:
    """The rigid parts of a structure, each with the anchor from which it is seen.

    `mda_quat.find_parts` returns an instance. Pass `bodies` and `anchors` to
    `mda_quat.OrientationFit` to fit all parts in one run. ``len(parts)`` is the number of parts.

    Attributes
    ----------
    bodies : dict of str to AtomGroup
        The atoms of each part, under a name such as ``"PHE38"``, ``"helix ALA10-GLY25"`` or
        ``"LIG1 core"``. No two parts have the same name.
    anchors : dict of str to AtomGroup or None
        The atoms relative to which each part is fitted, under the same names and in the same
        order as `bodies`. The entry is None for a part that has no anchor, such as the only
        chain of a protein. Such a part is fitted in the laboratory frame.

    See Also
    --------
    mda_quat.find_parts : Find the parts of one kind.
    mda_quat.OrientationFit : Fit the orientation of each part in every frame.

    Examples
    --------
    >>> import mda_quat as mq
    >>> parts = mq.find_parts(mq.data.peptide(), "rings")
    >>> len(parts)
    1
    >>> list(parts.bodies)
    ['PHE4']
    >>> sorted(parts.anchors["PHE4"].names)
    ['CA', 'CB', 'CG']
    """

    bodies: dict[str, AtomGroup]
    anchors: dict[str, AtomGroup | None]

    def __len__(self) -> int:
        return len(self.bodies)

    def __repr__(self) -> str:
        names = list(self.bodies)
        listed = ", ".join(names[:_MAX_LISTED_NAMES])
        if len(names) > _MAX_LISTED_NAMES:
            listed += ", ..."
        noun = "part" if len(names) == 1 else "parts"
        return f"<{len(names)} {noun}: {listed}>"


def find_parts(atoms: AtomGroup | Universe, kind: str) -> Parts:
    """Find the parts that are worth fitting, each with its natural anchor.

    The parts are of heavy atoms, and are found in the present frame. Bonds, names and hydrogens
    are used if the topology has them, and are not needed.

    Parameters
    ----------
    atoms : AtomGroup or Universe
        Where to look. An anchor may lie outside it.
    kind : {"fragments", "rings", "side_chains", "helices", "chains"}
        - ``"fragments"``: the pieces between the rotatable bonds of a ligand, lipid or cofactor.
          The largest is the core, and each other is seen from the next piece towards it. The core
          is seen from the C-alphas around it, or else from its largest neighbour. A piece too
          small to have an orientation borrows the atoms across its cuts.
        - ``"rings"``: rings and fused rings, each seen from its stem, as CA, CB and CG for Phe.
          Those in a backbone (proline, ribose) are left out.
        - ``"side_chains"``: each but Gly, Ala and Pro, seen from its N, CA and C.
        - ``"helices"``: their C-alphas, seen from those of the rest of the chain. They come from
          DSSP, or from the twist and rise of C-alphas or beads alone.
        - ``"chains"``: their C-alphas, seen from those of the other chains.

    Returns
    -------
    Parts
        With the dicts ``bodies`` and ``anchors``, from a name to an AtomGroup. They are empty,
        with a warning, if there is no such part.

    Examples
    --------
    >>> import mda_quat as mq
    >>> parts = mq.find_parts(mq.data.peptide(), "rings")
    >>> parts
    <1 part: PHE4>
    >>> fit = mq.OrientationFit(parts.bodies, anchor=parts.anchors, symmetry="auto").run()
    >>> fit.body("PHE4").results.quaternions.shape
    (4000, 4)
    """
    check_choice(kind, "kind", tuple(_FINDERS))
    if isinstance(atoms, Universe):
        atoms = atoms.atoms
    atoms = check_group(atoms, "atoms", minimum=1)
    positions, box = current_positions_and_box(atoms)
    layout = MoleculeLayout(atoms, positions, box)
    parts = _parts_of_kind(layout, kind)
    if not parts.bodies:
        text = f"There are no {kind.replace('_', ' ')} among these {len(atoms)} atoms."
        warn(Caveat("parts.none", text, "Select whole residues, or ask for another kind."))
    elif kind == "fragments" and layout.is_coarse_grained and not len(bond_pairs(atoms.universe)):
        text = "These beads have no bonds, so each molecule is left in one piece, rigid or not."
        warn(Caveat("parts.unbonded", text, "Use a topology that has bonds, such as a TPR file."))
    return parts


def layout_in_frame(atoms: AtomGroup, frame: int | None, unwrap: bool = True) -> MoleculeLayout:
    """Return the layout of the molecules in one frame.

    If `frame` is None, the first frame in which the atoms have coordinates is used.
    """
    positions, box = positions_and_box_at(atoms, frame, unwrap)
    return MoleculeLayout(atoms, positions, box)


def chain_names(atoms: AtomGroup) -> NDArray[np.str_]:
    """Return the name of the chain of each atom, or an empty string if it is in no chain."""
    layout = layout_in_frame(atoms, None)
    residues = layout.structure.residue_of_atom[atoms.indices]
    chains = layout.chain_of_residue[residues]
    # A residue outside all chains has the chain number -1, which picks the empty string.
    titles = np.array([*layout.chain_names, ""])
    return titles[chains]


def _parts_of_kind(layout: MoleculeLayout, kind: str) -> Parts:
    """Find the parts of one kind, and turn their atom indices into AtomGroups."""
    find = _FINDERS[kind]
    all_atoms = layout.universe.atoms
    bodies: dict[str, AtomGroup] = {}
    anchors: dict[str, AtomGroup | None] = {}
    for part in with_distinct_names(list(find(layout))):
        bodies[part.name] = all_atoms[part.body]
        anchors[part.name] = None if part.anchor is None else all_atoms[part.anchor]
    return Parts(bodies, anchors)
