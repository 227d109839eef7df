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
from mda_quat.molecules.ranges import ranges, ranges_by_chain
from mda_quat.report.fit import PARTS_IN_CONTACT
from mda_quat.report.results import DomainResults
from mda_quat.report.summary import MOST_LISTED, Summary, count, span


def caveats(
    results: DomainResults, frames: Ints, flexible: Ints, unsure: bool, steady: bool
) -> Iterator[Caveat]:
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
    elif not steady:
        text = (
            f"The two halves of the frames do not agree on these {results.n_domains} domains, so "
            "another run may give others."
        )
        yield Caveat("domains.unsteady", text, "Analyse a longer run.")


def summary(results: DomainResults, times: Floats, parameters: dict[str, Any]) -> Summary:
    """Return the account of the domains."""
    how = "chosen automatically" if parameters["n_domains"] == "auto" else "as asked"
    whole, within = results.evidence.fluctuation[[0, results.n_domains - 1]]
    facts: list[Any] = [
        ("atoms", f"{len(results.labels)}, divided by {parameters['level']}"),
        span(times, parameters),
        *map(tuple, parameters.get("pairing", ())),
        ("domains", f"{results.n_domains}, {how}"),
        ("fluctuation", f"{whole:.2f} Å in the whole selection"),
    ]
    table, sentences = [["domain", "atoms", "fluctuation (Å)", "turn °", "members"]], []
    turns = results.get("domain_angles", np.full((1, results.n_domains), np.nan))[0]
    for domain, own in enumerate(results.domain_fluctuations.diagonal()):
        members, size = members_of(results, domain), (results.labels == domain).sum()
        short = textwrap.shorten(members, 120, placeholder=" ...")
        table.append([f"{domain}", f"{size}", f"{own:.2f}", f"{turns[domain]:.1f}", short])
        turn = f" It turns by up to {turns[domain]:.0f}° against domain 0." * bool(
            turns[domain] > 0
        )
        sentences.append(f"Domain {domain} has {count(size, 'atom')}: {members}.{turn}")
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


def members_of(results: DomainResults, domain: int) -> str:
    """Return ranges of residues, such as ``resid 1-29 60-121``, or atoms where one is shared."""
    order = np.argsort(results.atom_indices)
    inside, outside = (order[(results.labels[order] == domain) == flag] for flag in (True, False))
    chains = results.get("atom_chains", results.atom_segids)  # release 0.1 did not save them
    residues = list(
        zip(
            chains.tolist(),
            results.atom_resnames.tolist(),
            results.atom_resids.tolist(),
            strict=True,
        )
    )
    if {residues[i] for i in inside} & {residues[i] for i in outside}:
        if not results.atom_names[inside[0]]:
            return f"index {ranges(results.atom_indices[inside])}"
        return ", ".join(
            f"{resname}{resid} {' '.join(results.atom_names[list(atoms)])}"
            for (resname, resid), atoms in groupby(
                inside, lambda i: (results.atom_resnames[i], results.atom_resids[i])
            )
        )
    return ranges_by_chain(chains[inside], results.atom_resids[inside], len(set(chains)) > 1)
