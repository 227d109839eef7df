"""What RigidDomains has to say about itself: its caveats, its findings and its table."""

import textwrap
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats, Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.fitting.domains import CONTRAST_OVER_NOISE
from mda_quat.report.fit import PARTS_IN_CONTACT
from mda_quat.report.results import DomainResults
from mda_quat.report.summary import MOST_LISTED, Summary, count, span


def caveats(results: DomainResults, frames: Ints, flexible: Ints, unsure: bool) -> Iterator[Caveat]:
    """Yield each reason not to trust the domains."""
    if results.missing.any():
        text = (
            f"Coordinates are missing or NaN in {results.missing.sum()} of {len(frames)} frames "
            f"(first at frame {frames[results.missing.argmax()]})."
        )
        remedy = advise("These [are flagged in results.missing, and |]were left out.")
        yield Caveat("domains.missing", text, remedy)
    if unsure:
        text = (
            "Making the atoms whole is ambiguous: parts lie about as close to each other's "
            "periodic images."
        )
        yield Caveat("domains.ambiguous_images", text, PARTS_IN_CONTACT)
    if flexible.size:
        numbers = ", ".join(map(str, flexible))
        text = (
            f"{f'Domains {numbers} are' if flexible.size > 1 else f'Domain {numbers} is'} not "
            "rigid: the distances within fluctuate by up to "
            f"{results.domain_fluctuations.diagonal()[flexible].max():.1f} Å, over a fifth of "
            "their length."
        )
        remedy = advise("Do not fit such a part; leave it out, or ask for more domains.")
        yield Caveat("domains.flexible", text, remedy, bodies=tuple(flexible.tolist()))
    contrast = results.evidence.contrast[results.n_domains - 1]
    if contrast < CONTRAST_OVER_NOISE:
        text = (
            f"Two of the {results.n_domains} domains move against each other only {contrast:.1f} "
            "times as much as within themselves, so the border between them means little."
        )
        remedy = advise("Ask for fewer, or use [n_domains='auto'|--n-domains auto].")
        yield Caveat("domains.indistinct", text, remedy)


def summary(results: DomainResults, times: Floats, parameters: dict[str, Any]) -> Summary:
    """Return the account of the domains."""
    how = "chosen automatically" if parameters["n_domains"] == "auto" else "as asked"
    whole, within = results.evidence.fluctuation[[0, results.n_domains - 1]]
    facts = [
        ("atoms", f"{len(results.labels)}, divided by {parameters['level']}"),
        span(times, parameters),
        ("domains", f"{results.n_domains}, {how}"),
        ("fluctuation", f"{whole:.2f} Å in the whole selection"),
    ]
    table, sentences = [["domain", "atoms", "fluctuation (Å)", "members"]], []
    for domain, own in enumerate(results.domain_fluctuations.diagonal()):
        members, size = _members(results, domain), (results.labels == domain).sum()
        short = textwrap.shorten(members, 64, placeholder=" ...")
        table.append([f"{domain}", f"{size}", f"{own:.2f}", short])
        sentences.append(f"Domain {domain} has {count(size, 'atom')}: {members}.")
    found = [f"The selection is one domain. Its distances fluctuate by {whole:.2f} Å."]
    if results.n_domains > 1:
        contrast = results.evidence.contrast[results.n_domains - 1]
        facts.append(
            ("contrast", f"domains move at least {contrast:.1f} times more than they flex")
        )
        found = [
            f"The selection divides into {results.n_domains} domains. Distances fluctuate by "
            f"{whole:.2f} Å in the whole, and by {within:.2f} Å within the domains.",
            *sentences[: 2 * MOST_LISTED],
            advise(
                "To see how one turns against another, give [two of results.domains to "
                'mda_quat.OrientationFit|the .ndx file to "mda-quat fit" with --index, and add '
                "--select domain_1 --anchor domain_0]."
            ),
        ]
    caption = (
        "The domains along the sequence, and how much the distances of each atom fluctuate: to "
        "its own domain, and to the whole selection."
    )
    return Summary("RigidDomains", facts, table, "Rigid domains", found, caption)


def columns(results: DomainResults) -> dict[str, NDArray[Any]]:
    """Return the table, which has a row for each atom."""
    return {
        "atom_index": results.atom_indices,
        "segid": results.atom_segids,
        "resid": results.atom_resids,
        "resname": results.atom_resnames,
        "name": results.atom_names,
        "domain": results.labels,
        "fluctuation_angstrom": results.fluctuations,
        "global_fluctuation_angstrom": results.global_fluctuations,
    }


def _members(results: DomainResults, domain: int) -> str:
    """Return ranges of residues, such as ``resid 1-29 60-121``, or atoms where one is shared."""
    order = np.argsort(results.atom_indices)
    inside, outside = (order[(results.labels[order] == domain) == flag] for flag in (True, False))
    residues = list(zip(results.atom_segids.tolist(), results.atom_resids.tolist(), strict=True))
    if {residues[i] for i in inside} & {residues[i] for i in outside}:
        if not results.atom_names[inside[0]]:
            return f"index {_ranges(results.atom_indices[inside])}"
        return ", ".join(
            f"{resname}{resid} {' '.join(results.atom_names[list(atoms)])}"
            for (resname, resid), atoms in groupby(
                inside, lambda i: (results.atom_resnames[i], results.atom_resids[i])
            )
        )
    if len(set(results.atom_segids)) == 1:
        return f"resid {_ranges(results.atom_resids[inside])}"
    segids, resids = results.atom_segids[inside], results.atom_resids[inside]
    return ", ".join(f"{s}: {_ranges(resids[segids == s])}" for s in dict.fromkeys(segids))


def _ranges(numbers: Ints) -> str:
    numbers = np.unique(numbers)
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return " ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
