"""The flags of each subcommand, and the files that it writes."""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from MDAnalysisTests.datafiles import TPR, XTC

import mda_quat as mq
from mda_quat.cli import main
from tests.helpers import CORE, PHE_BACKBONE, RING
from tests.release.examples import STEM

SUBCOMMANDS = (
    "demo",
    "survey",
    "fit",
    "states",
    "dynamics",
    "compare",
    "domains",
    "bonds",
    "map",
    "profile",
)

PEPTIDE = "peptide.pdb peptide.xtc --stop 200"
WATER = "adk.tpr adk.xtc -s 'resname SOL' --stop 4"
ROTAMER = f"-s '{STEM}' -a '{PHE_BACKBONE}'"
# A record finds the output of a command by its name here. Add lines, but never change one.
COMMAND_LINES = {
    "fit": f"fit {PEPTIDE} -s '{RING}'",
    "states": f"states {PEPTIDE} -s '{RING}'",
    "dynamics": f"dynamics {PEPTIDE} -s '{RING}'",
    "domains": f"domains {PEPTIDE} -s '{RING}'",
    "fit with extras": f"fit {PEPTIDE} {ROTAMER} -s '{RING}' --hinge --tilt long",
    "states of a rotamer": f"states {PEPTIDE} {ROTAMER}",
    "compare": f"compare -c a peptide.pdb peptide.xtc -c b {PEPTIDE} {ROTAMER}",
    "survey": f"survey {PEPTIDE}",
    "bonds": f"bonds {PEPTIDE} --names N H --anchor '{PHE_BACKBONE}' --correlations --field 600",
    "map": f"map {WATER} --anchor '{CORE}' --size 24 --spacing 3 --vector dipole",
    "profile": f"profile {WATER} --bins 4 --shell 0 20",
}


@contextlib.contextmanager
def folder_with_inputs():
    """Work in a temporary folder that holds the input files under short names."""
    inputs = {
        "peptide.pdb": mq.data.TOPOLOGY,
        "peptide.xtc": mq.data.TRAJECTORY,
        "adk.tpr": TPR,
        "adk.xtc": XTC,
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, source in inputs.items():
            shutil.copyfile(source, name)
        yield


def flags(subcommand):
    """Return the flags that the help of a subcommand lists."""
    with contextlib.redirect_stdout(io.StringIO()) as text:
        main([subcommand, "--help"])
    entries = re.findall(r"^  (-\S.*?)(?:  |$)", text.getvalue(), re.M)
    return sorted(flag for entry in entries for flag in re.findall(r"(?<!\S)--?[\w-]+", entry))


def run_command(line, output):
    """Run a command line quietly, with its results going into the folder `output`."""
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        exit_code = main([*shlex.split(line), "-q", "-o", output])
    assert exit_code == 0, errors.getvalue()


def output_files(line):
    """Return the files that a command line writes, each with its columns if it is a table."""
    files = {}
    with folder_with_inputs():
        run_command(line, "output")
        for path in sorted(Path("output").iterdir()):
            files[path.name] = []
            if path.suffix == ".csv":
                header = path.read_text(encoding="utf-8-sig").splitlines()[0]
                files[path.name] = header.split(",")
    return files
