"""A tour of the example trajectory. Every number in it is computed as it runs."""

import textwrap
from argparse import Namespace
from typing import Any, NamedTuple

import mda_quat as mq
from mda_quat._files import atomic_write
from mda_quat.cli import outputs
from mda_quat.cli.html_report import draw_offscreen
from mda_quat.report.summary import Summary, printable

# The example was simulated at this temperature, in K.
_TEMPERATURE = 420.0
_RING = "resname PHE and name CG CD1 CD2 CE1 CE2 CZ"
_STEM = "resname PHE and name CA CB CG"
_BACKBONE = "resname PHE and name N CA C CB"


class _Tour(NamedTuple):
    """The analyses of the demo."""

    whole: "mq.OrientationFit"
    ring: "mq.OrientationFit"
    rotamers: "mq.OrientationDistribution"
    labelled: "mq.OrientationFit"  #: The ring against its stem, with its atoms told apart.
    symmetric: "mq.OrientationFit"  #: The same, with its symmetry taken into account.


def run(options: Namespace) -> None:
    """Print the findings, and write the figure under a name that is free."""
    with outputs.output_folder(options.output or "mda-quat-demo") as folder:
        tour = _take_tour()
        _say("Drawing ...")
        draw_offscreen()
        from mda_quat.plot._pages import as_png

        image = as_png(_draw(tour))
        (path,) = outputs.free_names(folder, "demo", [".png"], options.overwrite)
        with atomic_write(path) as file:
            file.write(image)
    print(f"\nThe figure is {printable(str(path.absolute()))}")
    print("Next, on your own files:  mda-quat survey md.tpr md.xtc")


def _take_tour() -> _Tour:
    universe = mq.data.peptide()
    select = universe.select_atoms
    trajectory = universe.trajectory
    _say(
        f"The example is the peptide {'-'.join(universe.residues.resnames)} at "
        f"{_TEMPERATURE:g} K: {len(trajectory):,} frames, {trajectory.dt:g} ps apart. A first run "
        "takes some seconds more, to compile."
    )

    whole = mq.OrientationFit(select("not name H*")).run()
    _say(
        f"Fitted to all {len(whole.results.atom_indices)} heavy atoms (mean RMSD "
        f"{whole.results.rmsd.mean():.2f} Å), it has {whole.results.flips.sum()} fit flips: the "
        "orientation jumps by up to 180° although nothing has turned that far.",
        "1. A flexible molecule has no reliable orientation",
    )

    ring = mq.OrientationFit(select(_RING)).run()
    _say(
        f"Fitted to the Phe ring (mean RMSD {ring.results.rmsd.mean():.2f} Å), it has "
        f"{ring.results.flips.sum()} fit flips, however fast the ring tumbles.",
        "2. A rigid part has one",
    )

    rotamers = mq.OrientationDistribution(
        select(_STEM), anchor=select(_BACKBONE), temperature=_TEMPERATURE
    ).run()
    _say(
        f"Against its backbone, the Phe side chain has {rotamers.results.n_states} states: the "
        "rotamers, found with no dihedral angle.",
        "3. Orientations fall into states",
    )
    table_alone = Summary(title="", facts=[], table=rotamers._make_summary().table)
    print(table_alone.to_text(rotamers.results.warnings).removeprefix("\n"))

    labelled = mq.OrientationFit(select(_RING), anchor=select(_STEM)).run()
    symmetric = mq.OrientationFit(select(_RING), anchor=select(_STEM), symmetry="auto").run()
    results = symmetric.results
    _say(
        f"The ring has {results.symmetry_order}-fold symmetry ({results.symmetry_name}). It really "
        f"turns over {results.symmetry_jumps.sum()} times, and these ring flips are counted "
        f"apart from fit flips ({results.flips.sum()}). With the symmetry, its largest angle from "
        f"the start is {results.angles.max():.0f}°, not {labelled.results.angles.max():.0f}°.",
        "4. Symmetry is recognised",
    )
    return _Tour(whole, ring, rotamers, labelled, symmetric)


def _say(text: str, heading: str | None = None) -> None:
    """Print a paragraph after an empty line. Under a heading, it is indented."""
    print()
    indent = ""
    if heading is not None:
        print(heading)
        indent = "  "
    print(textwrap.fill(text, 88, initial_indent=indent, subsequent_indent=indent), flush=True)


def _draw(tour: _Tour) -> Any:
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(10, 7.6), layout="constrained")
    grid = figure.add_gridspec(2, 2, height_ratios=[2, 3])
    panels = [figure.add_subfigure(grid[index]) for index in range(4)]
    titles = [
        f"1. The whole peptide: {tour.whole.results.flips.sum()} fit flips",
        f"2. The rigid ring: {tour.ring.results.flips.sum()} fit flips",
        f"3. The side chain: {tour.rotamers.results.n_states} states",
        f"4. The ring's symmetry: {tour.symmetric.results.symmetry_name}",
    ]
    for panel, title in zip(panels, titles, strict=True):
        panel.suptitle(title, fontweight="bold")
    largest_gap = max(tour.whole.results.gap.max(), tour.ring.results.gap.max())
    for fit, panel in ((tour.whole, panels[0]), (tour.ring, panels[1])):
        ax = mq.plot.time_series(fit, "gap", ax=panel.add_subplot())
        ax.set_ylim(0, 1.2 * largest_gap)
        ax.set_ylabel("Eigenvalue gap (0: no best fit)")
    mq.plot.molecule(tour.rotamers, ax=panels[2].add_subplot())
    above, below = panels[3].subplots(2, sharex=True, sharey=True)
    for fit, ax, label in (
        (tour.labelled, above, "as labelled"),
        (tour.symmetric, below, "with symmetry"),
    ):
        mq.plot.time_series(fit, ax=ax).set_ylabel(f"Angle {label} (°)")
        ax.label_outer()
    above.set_ylim(0, 180)
    return figure
