"""The subcommand that runs `RigidDomains`."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import mda_quat as mq
from mda_quat.cli import common_options
from mda_quat.cli.common_options import AddArgument
from mda_quat.cli.subcommand import OutputFile, Subcommand
from mda_quat.cli.values import count_or_auto

if TYPE_CHECKING:
    from MDAnalysis import Universe

    from mda_quat.cli.job import Job

_DEFAULT_SELECTION = "protein or nucleic"


class _DomainsCommand(Subcommand):
    name = "domains"
    about = "which parts of a molecule move as rigid bodies"
    examples = (
        "mda-quat domains md.tpr md.xtc -o parts",
        "mda-quat domains open.pdb --reference closed.pdb",
        "mda-quat fit md.tpr md.xtc -n parts/domains.ndx -s domain_1 --anchor domain_0",
    )
    place_in_help = 6
    usage = "TOPOLOGY [TRAJECTORY ...]"
    takes_runs = False
    needs_motion = True
    extra_suffixes = (".ndx",)

    def add_options(self, add: AddArgument) -> None:
        about = "a second structure; no trajectory is then needed"
        add("-r", "--reference", metavar="FILE", help=about)
        common_options.add_select(add, f"an MDAnalysis selection (default: {_DEFAULT_SELECTION})")
        add("--n-domains", metavar="N", type=count_or_auto, default="auto", help="default: auto")
        about = "what is kept together (default: residues if there are 20 or more)"
        add("--level", choices=["auto", "residues", "atoms"], default="auto", help=about)

    def check_options(self, options: Namespace) -> None:
        # argparse would add a user's selections to a default, so the default is set here.
        if options.select is None:
            options.select = [_DEFAULT_SELECTION]

    def make_analysis(self, job: "Job", universe: "Universe") -> "mq.RigidDomains":
        # An average structure means nothing here, so only a file counts as a reference.
        reference = job.reference() if common_options.reference_file(job.options) else None
        return mq.RigidDomains(
            reference=reference,
            atoms=job.one_selection(universe, "domains"),
            n_domains=job.options.n_domains,
            level=job.options.level,
            **job.common_arguments(),
        )

    def extra_output(self, analysis: "mq.RigidDomains", options: Namespace) -> Iterator[OutputFile]:
        from mda_quat.io.index_file import write_index

        domains = analysis._result_model.domains
        groups = {f"domain_{number}": indices for number, indices in enumerate(domains)}
        purpose = "the domains, for --index and for GROMACS"
        yield OutputFile(".ndx", purpose, partial(write_index, groups=groups))

    def molecule_caption(self, analysis: "mq.RigidDomains") -> str:
        return "The structure, in the colours of its domains."


SUBCOMMAND = _DomainsCommand()
