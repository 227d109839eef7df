"""Every remedy names an argument or a flag that exists where it is shown."""

import ast
import functools
import inspect
import pickle
import re
from pathlib import Path

import MDAnalysis as mda
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mda_quat as mq
from mda_quat._caveat_codes import RULES
from mda_quat._caveats import Caveat, advise, for_shell
from mda_quat.analysis.results import result_names
from tests.helpers import PHE_BACKBONE, RING
from tests.release import record
from tests.release.commands import flags
from tests.sources import SOURCES, tree_of

CLASSES = {
    "fit": mq.OrientationFit,
    "states": mq.OrientationDistribution,
    "dynamics": mq.RotationalDynamics,
    "domains": mq.RigidDomains,
}
OTHERS = {"bonds": mq.BondOrientations, "map": mq.OrientationMap, "profile": mq.OrientationProfile}
FITS = ["fit", "states", "dynamics"]
# The subcommands that can show the advice of a module or a function. All can, unless it is here.
SHOWN_BY = {
    "_memory._advise_store": [*FITS, "bonds", "profile"],
    "molecules": FITS,
    "poses": FITS,
    "trajectory.fit_setup": FITS,
    "trajectory.frames.check_ref_frame": FITS,
    "trajectory.reference": FITS,
    "trajectory.runs.labels": FITS,
}
# In these layers, a module that is named for an analysis is shown by its subcommand alone.
ANALYSIS_LAYERS = ("models", "report", "analysis")
SUBCOMMAND_OF_MODULE = {"comparison": "states", "solvent_map": "map"}
# These are reached from Python alone, so they may name an argument without `advise`.
PYTHON_ONLY = (
    *("rotation", "grids", "plot", "io.npz", "io.pymol", "running.backends", "running.pickling"),
    *("analysis.subclassing", "analysis.survey.survey", "models.fit.model", "models.residues"),
    *("molecules.backbone", "poses.morphs", "poses.replicas", "trajectory.timeline"),
    *("molecules.selections.check_group", "molecules.selections.check_same_universe"),
    "molecules.selections.make_bodies",
)
ARGUMENT = re.compile(r"(?<![\w-])([a-z_]+)=")
FLAG = re.compile(r"(?<![\w-])--[a-z-]+")
FACT = re.compile(r"\{(\w+)\}")


@functools.cache
def all_texts():
    return list(texts())


def texts():
    """Yield the place, the text, and whether it is advice, of each sentence in the package."""
    for name, path in SOURCES.items():
        for top in tree_of(path).body:
            place = f"{name}.{getattr(top, 'name', '')}".removeprefix("mda_quat.")
            nodes = list(ast.walk(top))
            calls = [n for n in nodes if getattr(getattr(n, "func", None), "id", "") == "advise"]
            assert all(isinstance(call.args[0], ast.Constant) for call in calls), place
            templates = [call.args[0] for call in calls]
            docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
            for node in nodes:
                text = getattr(node, "value", None) if isinstance(node, ast.Constant) else None
                if isinstance(text, str) and node not in docstrings and not place.startswith("cli"):
                    yield place, text, node in templates


def subcommands_that_show(place):
    layer, module, *_ = place.split(".")
    subcommand = SUBCOMMAND_OF_MODULE.get(module, module)
    # Other analyses begin with a fit, so they show its advice too.
    if layer in ANALYSIS_LAYERS and subcommand in CLASSES | OTHERS and subcommand != "fit":
        return [subcommand]
    for prefix, subcommands in SHOWN_BY.items():
        if place.startswith(prefix):
            return subcommands
    return list(CLASSES)


@functools.cache
def arguments_of(*objects):
    members = [m for each in objects for _, m in inspect.getmembers(each, inspect.isfunction)]
    functions = [each for each in (*objects, *members) if callable(each)]
    functions += [each.from_fit for each in objects if hasattr(each, "from_fit")]
    public = [f for f in functions if not f.__name__.startswith("_") and f is not mq.TrustWarning]
    return {name for function in public for name in inspect.signature(function).parameters}


def assert_python_has(text, kinds, place):
    known = arguments_of(*kinds, mq.OrientationFit if set(kinds) - {mq.RigidDomains} else mq.load)
    known |= {"dt"} if "Universe" in text else set()  # arguments of other libraries
    known |= set(ARGUMENT.findall(text)) if place.startswith("io.pymol") else set()  # PyMOL's
    known |= {"projection"} if place.startswith("plot") else set()
    known |= {"updating", "sub"} if "Select without" in text or "opened with" in text else set()
    assert set(ARGUMENT.findall(text)) <= known, place
    results = set().union(*(result_names(k._results_type) for k in kinds if hasattr(k, "run")))
    assert set(re.findall(r"results\.(\w+)", text)) <= results, place
    for name in re.findall(r"\b(?:mda_quat|mq)\.(\w+)", text):
        assert hasattr(mq, name), place


def test_advice_can_be_followed_in_python_and_in_each_subcommand():
    flags_of = {command: set(flags(command)) for command in CLASSES | OTHERS}
    found = [(place, text) for place, text, is_advice in all_texts() if is_advice]
    assert len(found) > 30
    for place, template in found:
        advice = advise(template, **dict.fromkeys(FACT.findall(template), "step"))
        for command in subcommands_that_show(place):
            assert_python_has(advice, [(CLASSES | OTHERS)[command]], place)
            if named := re.search(r'"mda-quat (\w+)"', advice.shell):
                command = named[1]
            assert set(FLAG.findall(advice.shell)) <= flags_of[command], place
        assert not FLAG.search(advice), place
        assert not re.search(r"\w=|\w\(|results\.\w|mda_quat|AtomGroup", advice.shell), place


def test_other_messages_name_only_real_arguments_and_do_not_reach_the_shell():
    everything = [found for _, found in record.public_objects()]
    found = [
        (place, text) for place, text, is_advice in all_texts() if not is_advice and " " in text
    ]
    for place, text in found:
        if not re.search(r'[<\\]|="', text):  # markup and patterns
            assert_python_has(text, [each for each in everything if callable(each)], place)
            assert place.startswith(PYTHON_ONLY) or not ARGUMENT.search(text), place


@given(st.text(st.characters(exclude_categories=["Cs"])))
def test_what_a_user_typed_is_never_reworded(typed):
    advice = typed + advise("{path} needs [dt=|--dt].", path=f"[a|b]{{x}}{typed}") + typed
    for each in (advice, pickle.loads(pickle.dumps(ValueError(advice))).args[0]):
        assert each == f"{typed}[a|b]{{x}}{typed} needs dt=.{typed}"
        assert for_shell(each) == f"{typed}[a|b]{{x}}{typed} needs --dt.{typed}"


def test_a_caveat_in_both_wordings():
    caveat = Caveat("fit.flips", "It flips.", advise("Pass [unwrap=False|--no-unwrap]."))
    assert caveat.rule is RULES["fit.flips"]
    assert caveat.worded() == "It flips. Pass unwrap=False."
    assert caveat.worded(shell=True) == "It flips. Pass --no-unwrap."


def test_the_command_keeps_a_path_as_it_was_typed(command):
    Path("temperature=300").mkdir()
    Path("temperature=300/md.xtc").touch()
    done = command("fit", "p.pdb", "temperature=300/md.xtc", "-s", "all")
    assert done.err == "mda-quat: error: temperature=300/md.xtc is empty.\n"
    assert "'name step=3'" in command("fit", "p.pdb", "-s", "name step=3").err


@pytest.mark.slow
@pytest.mark.usefixtures("no_figure")
def test_the_command_gives_advice_that_its_subcommand_takes(command, peptide):
    with mda.Writer("models.pdb", len(peptide.atoms), multiframe=True) as out:
        for _ in peptide.trajectory[::16]:
            out.write(peptide.atoms)
    stem = "resname PHE and name CA CB CG"
    for name, options, expected in [
        ("states", ["-s", stem, "-a", PHE_BACKBONE], "stores no time step"),
        ("states", ["-s", stem, "-s", RING, "--n-states", 2], "--template"),
        ("dynamics", ["-s", RING], "pass --dt,"),
        ("fit", ["-s", RING, "--ref-frame", 999], "--ref-frame must"),
        ("domains", ["-s", "resid 2 3", "--level", "residues"], "--level atoms"),
    ]:
        said = command(name, "models.pdb", *options, "-q").err
        assert expected in said
        assert set(FLAG.findall(said)) <= set(flags(name))
        assert not ARGUMENT.search(said)
