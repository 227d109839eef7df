"""What a survey says of the whole system: what is there, and the findings in rank."""

import textwrap
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mda_quat._arrays import Floats
from mda_quat._caveats import Caveat
from mda_quat.molecules.parts.inventory import Inventory
from mda_quat.molecules.parts.layout import Layout
from mda_quat.report.results import SurveyResults
from mda_quat.report.summary import Summary, count, span
from mda_quat.report.survey.drafts import listed
from mda_quat.running.run_facts import describe_runs
from mda_quat.trajectory.time_axis import TimeAxis

#: Each kind of finding: what one part is called, several, and what they do.
KINDS = {
    "ligand": ("ligand", "ligands", "described"),
    "domain": ("domain", "domains", "turning"),
    "chain": ("chain", "chains", "turning"),
    "helix": ("helix", "helices", "moving"),
    "fragment": ("piece of a ligand", "pieces of ligands", "moving"),
    "rotamer": ("side chain", "side chains", "changing rotamer"),
    "ring_flip": ("ring", "rings", "flipping"),
}
_FEWEST_FRAMES = 30  # a well needs six, so with fewer it must hold over a fifth of them
_SHOWN = 12  # findings in a summary


def contents(
    layout: Layout, inventory: Inventory, time: TimeAxis, n_domains: int
) -> list[list[str]]:
    """Return the facts of what is there."""
    facts, chains = (
        [list(fact) for fact in describe_runs(time)],
        inventory.chains | inventory.peptides,
    )
    if chains:
        nouns = {
            k: "residue" if layout.chains[k].sequence.isupper() else "nucleotide" for k in chains
        }
        sizes = [f"{layout.titles[k]} ({count(len(own), nouns[k])})" for k, own in chains.items()]
        facts.append(["chains", textwrap.shorten(", ".join(sizes), 300, placeholder=" ...")])
    if n_domains:
        facts.append(
            ["domains", str(n_domains) if n_domains > 1 else "1: no large piece moves by itself"]
        )
    if inventory.ligands:
        facts.append(["ligands", ", ".join(layout.name(atoms) for atoms, _ in inventory.ligands)])
    if inventory.membrane:
        axis = np.abs(inventory.membrane.normal).argmax()
        normal = (
            "xyz"[axis]
            if abs(inventory.membrane.normal[axis]) > 0.999
            else inventory.membrane.normal.round(2)
        )
        facts.append(
            [
                "membrane",
                f"about {2 * inventory.membrane.half_thickness:.0f} Å thick, with its normal "
                f"along {normal}",
            ]
        )
    if inventory.medium:
        medium = ", ".join(f"{n:,} {name}" for name, n in inventory.medium.most_common(10))
        facts.append(["left alone", f"{medium} (solvent, ions and lipids)"])
    if any(layout.chains[k].sequence.islower() for k in chains) and not layout.beads:
        facts.append(["bases", "count as side chains, by their turn on the sugar"])
    if layout.beads and chains:
        facts.append(["side chains", "not looked at, as beads have no rotamers"])
    return facts


def judge_frames(n_frames: int) -> list[Caveat]:
    """Notice too few frames for the wells of an angle to show."""
    text = (
        f"With only {n_frames} frames, most changes of rotamer or pose cannot be told from noise, "
        "and are not reported."
    )
    return [Caveat("survey.few_frames", text, "Give more frames.")] * (
        1 < n_frames < _FEWEST_FRAMES
    )


def summary(results: SurveyResults, times: Floats, parameters: dict[str, Any]) -> Summary:
    """Return the account of a survey."""
    findings, names = results.findings, parameters["conditions"]
    facts = [("conditions", ", ".join(names))] if names else [span(times, parameters)]
    facts += [(label, text) for label, text in parameters["contents"]]
    looked, found = (Counter(each.kind for each in some) for some in (results.parts, findings))
    tallies = [f"{n:,} {KINDS[kind][n != 1]}" for kind in KINDS if (n := looked[kind])]
    if names:
        tallies = [count(len(results.parts), "part") + " and angles" * bool(looked["rotamer"])]
    if results.parts:
        facts.append(("looked at", ", ".join(tallies)))
    if tilts := [
        each.numbers["membrane_tilt"] for each in results.parts if "membrane_tilt" in each.numbers
    ]:
        text = f"{len(tilts)}, which lean {min(tilts):.0f}° to {max(tilts):.0f}° from its normal"
        facts.append(("helices in membrane", text))
    if not results.parts:
        verdict = "There is no chain or ligand here that has parts to follow."
        verdict += " For solvent or lipids, use BondOrientations or OrientationProfile." * any(
            label == "left alone" for label, _ in facts
        )
    elif len(times) < 2:
        verdict = "There is only one frame, so nothing can be seen to move. Give a trajectory."
    elif not findings:
        what = "differs beyond chance" if names else "moves beyond its noise"
        verdict = f"Nothing {what}: there are no findings among {listed(tallies)}."
    elif names:
        verdict = f"{count(len(findings), 'finding')}, ranked by how much the conditions differ."
    else:
        moving = [
            f"{found[kind]:,} of {looked[kind]:,} {KINDS[kind][looked[kind] != 1]} {KINDS[kind][2]}"
            for kind in KINDS
            if looked[kind] and kind != "ligand"
        ]
        verdict = count(len(findings), "finding") + f", with {listed(moving)}" * bool(moving) + "."
    notes = [verdict]
    for rank, each in enumerate(findings[:_SHOWN], start=1):
        notes.append(
            f"{rank}. {each.name}: {each.text}" + " (Has a warning.)" * bool(each.warnings)
        )
    if len(findings) > _SHOWN:
        notes.append(f"And {len(findings) - _SHOWN} more, in the table and the report.")
    notes += [
        f"Not analysed: {name}. {reason}" for name, reason in list(results.skipped.items())[:_SHOWN]
    ]
    headline = f"Survey of {listed(names)}" if names else "Survey of what turns"
    return Summary("Survey", facts, [], headline, [verdict], notes=notes)


def columns(results: SurveyResults) -> dict[str, NDArray[Any]]:
    """Return the table, which has a row for each finding."""
    findings = results.findings
    table: dict[str, NDArray[Any]] = {"rank": 1 + np.arange(len(findings))}
    for key in ("kind", "name", "text", "selection", "anchor_selection", "command"):
        table[key] = np.array([getattr(each, key) or "" for each in findings], dtype=str)
    return table | {"warnings": np.array([" ".join(each.warnings) for each in findings], dtype=str)}
