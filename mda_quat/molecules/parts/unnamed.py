"""Names and residues for a topology that has none, from its elements and its geometry."""

import MDAnalysis as mda
import numpy as np
from MDAnalysis import Universe
from scipy.spatial import KDTree

from mda_quat._arrays import Floats, Ints, Reals, norm
from mda_quat.molecules import graphs, topology
from mda_quat.molecules.box import minimum_image
from mda_quat.molecules.structure import Texts
from mda_quat.molecules.topology import attribute

_MASSES = {"H": 1.0, "C": 12.0, "N": 14.0, "O": 16.0, "F": 19.0, "P": 31.0, "S": 32.1, "CL": 35.5}
_ALPHA_STEP = (2.8, 4.3)  # Å between C-alphas, or between Martini's backbone beads
_TO_HYDROGEN = 1.16  # Å; C-H is 1.09, and C=O 1.23
_STRETCHED = 1.3, 1.75  # Å: a hot C-H, on a carbon that has four atoms so near, as no C=O has
_CARBONYL = 1.33  # Å; C=O is 1.23, and C-OH 1.43


def lacks_names(universe: Universe) -> bool:
    """Return whether the atoms have no names, or only their elements or types for names."""
    atoms = universe.atoms
    if not hasattr(atoms, "names"):
        return True
    names = set(atoms.names[:2000])
    return len(atoms) > 2 and (names <= {*_MASSES, "", "X"} or all(map(str.isdecimal, names)))


def with_names(universe: Universe, xyz: Reals, box: Reals) -> Universe:
    """Return the same atoms, with the backbone of proteins named and cut into residues."""
    atoms, n = universe.atoms, len(universe.atoms)
    xyz = np.nan_to_num(xyz.astype(np.float64))
    steps = norm(minimum_image(np.diff(xyz, axis=0)[None], box[None])[0])
    bonds, residues = topology.bond_pairs(universe), atoms.resindices
    if np.mean((steps > _ALPHA_STEP[0]) & (steps < _ALPHA_STEP[1])) > 0.9:
        elements, names, residues = np.full(n, "C"), np.full(n, "CA"), np.arange(n)
    else:
        elements = _elements(universe, xyz)
        if not len(bonds):
            bonds = graphs.bonds_by_distance(xyz, elements, box)
        lengths = norm(minimum_image((xyz[bonds[:, 0]] - xyz[bonds[:, 1]])[None], box[None])[0])
        names = _name_backbone(elements, bonds, lengths)
        if len(universe.residues) == 1:
            ends = np.sort(names[bonds], axis=1)
            residues = topology.components(n, bonds[(ends != ["C", "N"]).any(axis=1)])
    first = np.unique(residues, return_index=True)[1]
    residues = np.unique(residues, return_inverse=True)[1]
    named = mda.Universe.empty(n, len(first), atom_resindex=residues)
    amino = np.bincount(residues, names == "CA") > 0
    water = (np.bincount(residues, elements != "H") == 1) & (np.bincount(residues) > 2)
    own = len(first) == len(universe.residues)
    resnames = attribute(atoms[first], "resnames") if own else np.full(len(first), "")
    heavy = bonds[(elements[bonds] != "H").all(axis=1)]
    in_ring = (names == "N") & (np.bincount(heavy.ravel(), minlength=n) > 2)
    guessed = np.select(
        [np.bincount(residues, in_ring) > 0, amino, water], ["PRO", "UNK", "HOH"], "MOL"
    )
    named.add_TopologyAttr("resnames", np.where(resnames == "", guessed, resnames).tolist())
    has_numbers = own and hasattr(atoms, "resids")
    named.add_TopologyAttr(
        "resids", atoms[first].resids if has_numbers else 1 + np.arange(len(first))
    )
    named.add_TopologyAttr("names", names.tolist())
    named.add_TopologyAttr("elements", np.char.capitalize(elements).tolist())
    named.add_TopologyAttr("bonds", bonds)
    return named


def _elements(universe: Universe, xyz: Floats) -> Texts:
    """Return what the topology says, else what masses say; else carbon, or hydrogen by its bond."""
    atoms = universe.atoms
    for key in ("elements", "names", "types"):
        given = np.char.upper(attribute(atoms, key).astype(str))
        if np.isin(given, list(_MASSES)).mean() > 0.9:
            return given
    masses = attribute(atoms, "masses", 0.0)
    if np.ptp(masses) > 0:
        nearest = np.abs(masses[:, None] - np.array(list(_MASSES.values()))).argmin(axis=1)
        return np.where(masses < 4.5, "H", np.array(list(_MASSES))[nearest])
    # Of the two ends of so short a bond, the hydrogen is the further from any third atom.
    distances, nearest = KDTree(xyz).query(xyz, 5)
    further = distances[:, 2] > distances[nearest[:, 1], 2]
    stretched = (distances[:, 1] < _STRETCHED[0]) & (distances[nearest[:, 1], 4] < _STRETCHED[1])
    return np.where(((distances[:, 1] < _TO_HYDROGEN) | stretched) & further, "H", "C")


def _name_backbone(elements: Texts, bonds: Ints, lengths: Floats) -> Texts:
    """Name the peptide units: a carbon with a terminal oxygen, a nitrogen and a C-alpha."""
    names = np.array([f"{element}x{index}" for index, element in enumerate(elements)], dtype=object)
    around: list[dict[int, float]] = [{} for _ in elements]
    for (i, j), length in zip(bonds.tolist(), lengths.tolist(), strict=True):
        if "H" not in (elements[i], elements[j]):
            around[i][j] = around[j][i] = length
    units = []
    for carbon, bonded in enumerate(around):
        ends = [k for k in bonded if len(around[k]) == 1 and bonded[k] < _CARBONYL]
        others = sorted(set(bonded) - set(ends), key=lambda k: (elements[k] != "N", bonded[k]))
        if len(bonded) == 3 and len(ends) == 1:
            units.append((carbon, ends[0], *others))
    nitrogens, alphas = ({unit[k] for unit in units} for k in (2, 3))
    for carbon, oxygen, nitrogen, alpha in units:
        follows = set(around[nitrogen]) & alphas
        if follows or set(around[alpha]) & nitrogens:
            names[[carbon, oxygen, nitrogen, alpha]] = "C", "O", "N", "CA"
    return names.astype(str)
