"""The summary and the table of `RigidDomains`."""

import math
import textwrap
from itertools import groupby

from mda_quat._caveats import advise
from mda_quat._wording import count
from mda_quat.models.domains.model import DomainModel
from mda_quat.molecules.selection_text import format_ranges, format_ranges_by_chain
from mda_quat.report.summary import Columns, Summary, describe_frames

# At most this many domains get a sentence each.
_MOST_DESCRIBED = 10
# In the table, the list of a domain's members is cut to this many characters.
_MEMBERS_WIDTH = 120

_CAPTION = (
    "The domains along the sequence, and how much the distances of each atom fluctuate: to "
    "its own domain, and to the whole selection."
)


def summary(model: DomainModel) -> Summary:
    """Return the summary of the domains."""
    table = [["domain", "atoms", "fluctuation (Å)", "turn °", "members"]]
    sentences = []
    for domain, indices in enumerate(model.domains):
        members = describe_members(model, domain)
        fluctuation = model.domain_fluctuations[domain, domain]
        angle = math.nan if model.domain_angles is None else model.domain_angles[0, domain]
        short = textwrap.shorten(members, _MEMBERS_WIDTH, placeholder=" ...")
        table.append([str(domain), str(len(indices)), f"{fluctuation:.2f}", f"{angle:.1f}", short])
        sentence = f"Domain {domain} has {count(len(indices), 'atom')}: {members}."
        if angle > 0:
            sentence += f" It turns by up to {angle:.0f}° against domain 0."
        sentences.append(sentence)
    return Summary(
        title="RigidDomains",
        facts=_facts(model),
        table=table,
        headline="Rigid domains",
        paragraphs=_paragraphs(model, sentences),
        caption=_CAPTION,
    )


def columns(model: DomainModel) -> Columns:
    """Return the table, which has a row for each atom."""
    return {
        "atom_index": model.atoms.indices,
        "segid": model.atoms.segids,
        "resid": model.atoms.resids,
        "resname": model.atoms.resnames,
        "name": model.atoms.names,
        "domain": model.labels,
        "fluctuation_angstrom": model.fluctuations,
        "global_fluctuation_angstrom": model.global_fluctuations,
    }


def describe_members(model: DomainModel, domain: int) -> str:
    """Return a domain's residues, such as ``resid 1-29 60-121``, or its atoms if it splits one."""
    atoms = model.atoms
    rows = model.rows_of(domain)
    if not model.splits_a_residue(domain):
        has_several_chains = len(set(atoms.chains)) > 1
        return format_ranges_by_chain(atoms.chains[rows], atoms.resids[rows], has_several_chains)
    if not atoms.names[rows[0]]:
        return f"index {format_ranges(atoms.indices[rows])}"
    residues = groupby(rows, key=lambda row: (atoms.resnames[row], atoms.resids[row]))
    return ", ".join(
        f"{resname}{resid} {' '.join(atoms.names[list(residue_rows)])}"
        for (resname, resid), residue_rows in residues
    )


def _facts(model: DomainModel) -> list[tuple[str, str]]:
    options = model.options
    how = "chosen automatically" if options.n_domains == "auto" else "as asked"
    facts = [
        ("atoms", f"{len(model.labels)}, divided by {options.level}"),
        describe_frames(model.timeline),
        *((label, text) for label, text in options.pairing),
        ("domains", f"{model.n_domains}, {how}"),
        ("fluctuation", f"{model.overall_fluctuation:.2f} Å in the whole selection"),
    ]
    if model.n_domains > 1:
        text = f"domains move at least {model.contrast:.1f} times more than they flex"
        facts.append(("contrast", text))
    return facts


def _paragraphs(model: DomainModel, domain_sentences: list[str]) -> list[str]:
    overall = f"{model.overall_fluctuation:.2f} Å"
    if model.n_domains == 1:
        return [f"The selection is one domain. Its distances fluctuate by {overall}."]
    opening = (
        f"The selection divides into {model.n_domains} domains. Distances fluctuate by {overall} "
        f"in the whole, and by {model.fluctuation_within_domains:.2f} Å within the domains."
    )
    next_step = advise(
        "To see how one turns against another, give [two of results.domains to "
        'mda_quat.OrientationFit|the .ndx file to "mda-quat fit" with --index, and add '
        "--select domain_1 --anchor domain_0]."
    )
    return [opening, *domain_sentences[:_MOST_DESCRIBED], next_step]
