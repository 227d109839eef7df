"""Finding rigid parts in one frame of a trajectory."""

from dataclasses import dataclass

import numpy as np
from MDAnalysis import AtomGroup, Universe
from numpy.typing import NDArray

from mda_quat._arrays import check_choice
from mda_quat._caveats import Caveat, warn
from mda_quat.molecules.parts import bonded, polymers
from mda_quat.molecules.parts.layout import Layout, distinct_names
from mda_quat.molecules.selections import check_group
from mda_quat.molecules.topology import bond_pairs
from mda_quat.trajectory.pairing import frame_of, present_frame

_FINDERS = {
    "fragments": bonded.fragments,
    "rings": bonded.rings,
    "side_chains": polymers.side_chains,
    "helices": polymers.helices,
    "chains": polymers.subunits,
}


@dataclass(frozen=True, repr=False)
class Parts:
    """What `mda_quat.find_parts` returns.

    Attributes
    ----------
    bodies : dict of AtomGroup
        By name, such as ``"PHE38"``, ``"helix ALA10-GLY25"`` or ``"LIG1 core"``.
    anchors : dict of AtomGroup
        With the same names. The entry is None for a part that has nothing to be seen from, such
        as the only chain; that is then fitted in the laboratory.
    """

    bodies: dict[str, AtomGroup]
    anchors: dict[str, AtomGroup | None]

    def __len__(self) -> int:
        return len(self.bodies)

    def __repr__(self) -> str:
        names = list(self.bodies)
        listed = ", ".join(names[:12]) + ", ..." * (len(names) > 12)
        return f"<{len(names)} part{'s' * (len(names) != 1)}: {listed}>"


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
    atoms = check_group(atoms.atoms if isinstance(atoms, Universe) else atoms, "atoms", minimum=1)
    parts = parts_of(layout := Layout(atoms, *present_frame(atoms)), kind)
    if not parts.bodies:
        text = f"There are no {kind.replace('_', ' ')} among these {len(atoms)} atoms."
        warn(Caveat("parts.none", text, "Select whole residues, or ask for another kind."))
    elif kind == "fragments" and layout.beads and not len(bond_pairs(atoms.universe)):
        text = "These beads have no bonds, so each molecule is left in one piece, rigid or not."
        warn(Caveat("parts.unbonded", text, "Use a topology that has bonds, such as a TPR file."))
    return parts


def layout_at(atoms: AtomGroup, frame: int | None, unwrap: bool = True) -> Layout:
    """Return the layout in a frame, or else in the first that has these atoms."""
    return Layout(atoms, *frame_of(atoms, frame, unwrap))


def chain_titles(atoms: AtomGroup) -> NDArray[np.str_]:
    """Return what the chain of each atom is called; nothing for an atom in no chain."""
    layout = layout_at(atoms, None)
    return np.array([*layout.titles, ""])[layout.chain_of[layout.structure.residue[atoms.indices]]]


def parts_of(layout: Layout, kind: str) -> Parts:
    """Return the parts of one kind as groups."""
    parts, atoms = distinct_names(list(_FINDERS[kind](layout))), layout.universe.atoms
    anchors = {part.name: None if part.anchor is None else atoms[part.anchor] for part in parts}
    return Parts({part.name: atoms[part.body] for part in parts}, anchors)
