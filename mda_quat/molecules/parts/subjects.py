"""The parts that a survey looks at, each with the anchor that answers a biologist's question."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mda_quat._arrays import Ints
from mda_quat.molecules.parts import bonded, polymers
from mda_quat.molecules.parts.inventory import Inventory
from mda_quat.molecules.parts.layout import Layout
from mda_quat.molecules.ranges import ranges

_SHORTEST_HELIX = 8  # residues: two turns, whose axis heat does not blur
_PACKED = 11.0  # Å between C-alphas of two helices that touch
_BUNDLE = 20  # residues in the helices beside one, for them to be its frame
_FLIPPING = "FY"  # the rings that look the same after a half turn
_MOSTLY = 0.5


class Subject(NamedTuple):
    """A body and its anchor; for a torsion, the four atoms are the anchor's and the body's last."""

    kind: str  #: "domain", "chain", "helix", "ligand", "fragment", "ring" or "torsion"
    name: str
    body: Ints
    anchor: Ints | None
    against: str  #: the anchor in words
    owner: str = ""  #: the ligand, residue or helix that it tells about

    @property
    def four(self) -> Ints:
        """The atoms of a torsion."""
        assert self.anchor is not None
        return np.append(self.anchor, self.body[-1])


def find_subjects(layout: Layout, inventory: Inventory, domains: list[Ints]) -> list[Subject]:
    """Return all; `domains` are C-alphas, the largest first. Names differ within a kind."""
    found = [
        *_domains(layout, domains),
        *_chains(layout, inventory, domains),
        *_helices(layout, inventory, domains),
        *_ligands(layout, inventory),
        *(() if layout.beads else _residues(layout, inventory)),
    ]
    return [each for each in found if each.kind == "torsion" or layout.orients(each.body)]


def describe_residues(layout: Layout, atoms: Ints) -> str:
    """Return ``122-159``, or ``A:1-20, B:2-22``; stray residues beside long ranges are left out."""
    residues = np.unique(layout.structure.residue[atoms])
    runs = np.split(residues, np.flatnonzero(np.diff(residues) > 3) + 1)
    long = np.concatenate(
        [np.arange(r[0], r[-1] + 1) for r in runs if len(r) > len(residues) / 12] or runs
    )
    numbers, chains = layout.structure.label("resids")[long], layout.chain_of[long]
    if len(layout.chains) == 1:
        return ranges(numbers).replace(" ", ", ")
    return ", ".join(
        f"{layout.titles[k]}:{span}"
        for k in np.unique(chains)
        for span in ranges(numbers[chains == k]).split()
    )


def _domains(layout: Layout, domains: list[Ints]) -> Iterator[Subject]:
    for body in domains[1:]:
        name = f"domain {describe_residues(layout, body)}"
        yield Subject("domain", name, body, domains[0], "the largest domain")


def _chains(layout: Layout, inventory: Inventory, domains: list[Ints]) -> Iterator[Subject]:
    traces = {k: layout.trace_of(residues) for k, residues in inventory.chains.items()}
    for number, body in traces.items() if len(traces) > 1 else ():
        is_domain = (
            len(np.intersect1d(body, each)) > 0.8 * len(np.union1d(body, each)) for each in domains
        )
        others = np.concatenate([trace for other, trace in traces.items() if other != number])
        mirrored = len(traces) == 2 and (len(body), -number) > (len(others), -sum(traces) + number)
        if not (any(is_domain) or mirrored) and layout.orients(others):
            against = "the other chain" + "s" * (len(traces) > 2)
            yield Subject("chain", f"chain {layout.titles[number]}", body, others, against)


def _helices(layout: Layout, inventory: Inventory, domains: list[Ints]) -> Iterator[Subject]:
    every = list(polymers.helices(layout))
    for helix in every:
        if len(helix.body) < _SHORTEST_HELIX:
            continue
        home = [each for each in domains if np.isin(helix.body, each).mean() > _MOSTLY]
        others = [each.body for each in every if each is not helix]
        others = [body for body in others if not home or np.isin(body, home[0]).mean() > _MOSTLY]
        near = layout.near(helix.body, np.concatenate([helix.body[:0], *others]), _PACKED)
        bundle = [body for body in others if np.isin(body, near).sum() >= 3]
        anchor, against = helix.anchor, "the rest of its protein"
        if len(bundle) > 1 and sum(map(len, bundle)) >= _BUNDLE:
            anchor, against = np.concatenate(bundle), "the helices beside it"
        elif (
            len(domains) > 1 and home and len(rest := np.setdiff1d(home[0], helix.body)) >= _BUNDLE
        ):
            anchor, against = rest, "the rest of its domain"
        if anchor is not None:
            yield Subject("helix", helix.name, helix.body, anchor, against, helix.name)
        if inventory.membrane and inventory.membrane.holds(layout.whole(helix.body)):
            name = f"{helix.name} in the membrane"
            yield Subject("helix", name, helix.body, None, "the membrane", helix.name)


def _ligands(layout: Layout, inventory: Inventory) -> Iterator[Subject]:
    longest = max(layout.chains, key=len, default=None)
    protein = None if longest is None or len(longest) < 10 else layout.trace_of(longest.residues)
    for number, residues in inventory.peptides.items():
        atoms = np.concatenate([layout.atoms_of(residue) for residue in residues])
        body = atoms[np.isin(layout.structure.names[atoms], ("N", "CA", "C"))]
        site, name = layout.pocket(atoms), f"peptide {layout.titles[number]}"
        yield Subject("ligand", name, body, *_site(site, protein), name)
    names: list[str] = []
    for molecule, bonds in inventory.ligands:
        pieces, name = bonded.cut(layout, molecule, bonds), layout.name(molecule)
        names.append(name)
        suffix = f" ({names.count(name)})" * (names.count(name) > 1)
        site = layout.pocket(molecule)
        if pieces and (site is not None or protein is not None):
            yield Subject(
                "ligand", name + suffix, pieces[0].body, *_site(site, protein), name + suffix
            )
        for piece in pieces[1:]:
            against = "the piece that it hangs from"
            yield Subject(
                "fragment", piece.name + suffix, piece.body, piece.anchor, against, name + suffix
            )


def _site(pocket: Ints | None, protein: Ints | None) -> tuple[Ints | None, str]:
    return (protein, "the protein") if pocket is None else (pocket, "its site")


def _residues(layout: Layout, inventory: Inventory) -> Iterator[Subject]:
    structure = layout.structure
    residues = np.concatenate(
        [[], *inventory.chains.values(), *inventory.peptides.values()]
    ).astype(int)
    for residue in residues[structure.letters[residues] != "P"].tolist():
        label, fours = str(layout.labels[residue]), bonded.torsions(layout, residue)
        for number, four in enumerate(fours, start=1):
            angle = "χ" if structure.letters[residue].islower() else f"χ{number}"
            yield Subject("torsion", f"{label} {angle}", four[1:], four[:3], "its backbone", label)
    for ring in bonded.rings(layout, np.isin(np.arange(len(structure)), residues)):
        letter = structure.letters[structure.residue[ring.body[0]]]
        if (
            letter in _FLIPPING or (letter == "X" and len(ring.body) == 6)
        ) and ring.anchor is not None:
            yield Subject("ring", ring.name, ring.body, ring.anchor, "its stem", ring.name)
