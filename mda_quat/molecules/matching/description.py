"""The text of a `Match`: what was paired with what, what was left out, and the caveats."""

import numpy as np
from MDAnalysis import AtomGroup

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.molecules.chains import Chain
from mda_quat.molecules.matching.ligand_copies import LigandPair
from mda_quat.molecules.matching.molecule_pairing import ChainPair
from mda_quat.molecules.structure import Structure
from mda_quat.molecules.topology import describe_atoms

# Below this sequence identity, loops are aligned by guesswork and the folds begin to differ.
_LOW_IDENTITY = 0.6
# A list of ligands, mutations or atoms names at most this many.
_MAX_LISTED = 6


def describe_pairing(
    structure: Structure,
    other: Structure,
    chains: list[ChainPair],
    ligands: list[LigandPair],
    residue_partner: Ints,
    unmatched: AtomGroup,
    dispensable: Ints,
) -> list[tuple[str, str]]:
    """Return the label and the text of each line that a printed `Match` shows.

    `dispensable` are the hydrogens and alternate locations, which are counted but not named.
    """
    facts = []
    if chains:
        facts.append(("chains", "; ".join(_describe_chain_pair(pair) for pair in chains)))
    if ligands:
        titles = [f"{pair.ligand.title} with {pair.other.title}" for pair in ligands]
        facts.append(("molecules", _shortened_list(titles)))
    mutations = _describe_mutations(structure, other, residue_partner)
    if mutations:
        facts.append(("mutated", _shortened_list(mutations)))
    if len(unmatched):
        facts.append(("left out", _describe_unmatched(structure, unmatched, dispensable)))
    return facts


def judge_pairing(chains: list[ChainPair], ligands: list[LigandPair]) -> list[Caveat]:
    """Return the caveats about chains and ligands whose atoms may be paired wrongly."""
    caveats = []
    distant = [pair for pair in chains if pair.alignment.identity < _LOW_IDENTITY]
    if distant:
        listed = _shortened_list([_describe_chain_pair(pair) for pair in distant])
        text = f"The reference is only a distant relative, so pairs may be wrong: {listed}."
        caveats.append(Caveat("reference.low_identity", text, "Use a closer structure."))

    ambiguous = [pair for pair in chains if pair.alignment.n_alternatives]
    if ambiguous:
        listed = _shortened_list([_describe_chain_pair(pair) for pair in ambiguous])
        text = (
            "A sequence fits at several places, and the residue numbers do not tell which. The "
            f"first was taken: {listed}."
        )
        remedy = advise("[To pair atoms by hand, give an AtomGroup as reference=.|]")
        caveats.append(Caveat("reference.repeated_sequence", text, remedy))

    for warning in sorted({pair.warning for pair in ligands if pair.warning}):
        listed = _shortened_list([pair.ligand.title for pair in ligands if pair.warning == warning])
        text = f"{listed} {warning}."
        caveats.append(Caveat("reference.ligand", text, "Check that it is the same molecule."))
    return caveats


def describe_residue_ranges(atoms: AtomGroup) -> str:
    """Return the ranges of residues that hold `atoms`, or the atoms' names if they are few."""
    if len(atoms) <= _MAX_LISTED or not hasattr(atoms, "resnames"):
        return describe_atoms(atoms)
    residues = atoms.residues
    labels = [
        f"{name}{number}" for name, number in zip(residues.resnames, residues.resids, strict=True)
    ]
    run_starts = np.flatnonzero(np.diff(residues.ix) != 1) + 1
    spans = []
    for run in np.split(np.arange(len(residues)), run_starts):
        first = labels[run[0]]
        last = labels[run[-1]]
        spans.append(first if first == last else f"{first}-{last}")
    return f"{len(atoms)} atoms of {_shortened_list(spans)}"


def _describe_mutations(structure: Structure, other: Structure, residue_partner: Ints) -> list[str]:
    """Return a text such as ``ALA12 is GLY`` for each selected residue that is mutated."""
    residues = np.unique(structure.residue_of_atom[structure.selected])
    partners = residue_partner[residues]
    is_mutated = (partners >= 0) & (
        structure.one_letter_codes[residues] != other.one_letter_codes[partners]
    )
    atoms = structure.atoms[structure.first_atom[residues[is_mutated]]]
    other_atoms = other.atoms[other.first_atom[partners[is_mutated]]]
    return [
        f"{atom.resname}{atom.resid} is {other_atom.resname}"
        for atom, other_atom in zip(atoms, other_atoms, strict=True)
    ]


def _describe_unmatched(structure: Structure, unmatched: AtomGroup, dispensable: Ints) -> str:
    """Name the heavy atoms without a partner, and count the hydrogens and alternate locations."""
    is_hydrogen = structure.is_light[unmatched.indices]
    is_dispensable = np.isin(unmatched.indices, dispensable)
    counts = {
        "hydrogen": is_hydrogen.sum(),
        "alternate location": (is_dispensable & ~is_hydrogen).sum(),
    }
    descriptions = []
    if not is_dispensable.all():
        descriptions.append(describe_residue_ranges(unmatched[~is_dispensable]))
    for noun, count in counts.items():
        if count == 1:
            descriptions.append(f"1 {noun}")
        elif count > 1:
            descriptions.append(f"{count} {noun}s")
    return "; ".join(descriptions)


def _describe_chain_pair(pair: ChainPair) -> str:
    """Return a text such as ``A (1-99) with B (3-101), 95 % identical``."""
    ours = _describe_stretch(pair.chain, pair.alignment.first)
    theirs = _describe_stretch(pair.other, pair.alignment.second)
    text = f"{ours} with {theirs}"
    if pair.alignment.identity < 1:
        text += f", {int(100 * pair.alignment.identity)} % identical"
    return text


def _describe_stretch(chain: Chain, positions: Ints) -> str:
    """Return the chain's title with the residue numbers of the first and the last position."""
    return f"{chain.title} ({chain.resid_at(positions[0])}-{chain.resid_at(positions[-1])})"


def _shortened_list(items: list[str]) -> str:
    """Return the first few items with commas between them, and the number of the others."""
    text = ", ".join(items[:_MAX_LISTED])
    if len(items) > _MAX_LISTED:
        text += f" and {len(items) - _MAX_LISTED} more"
    return text
