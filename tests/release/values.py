"""Turn results into the plain values of a record, and compare such values."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from MDAnalysis import AtomGroup

import mda_quat as mq

# A record keeps at most this many numbers of one array, evenly spread.
MOST_NUMBERS = 120
# A record keeps this many significant digits, which is more than the tolerances ask for.
DIGITS = 9
# Other processors and other releases of scikit-learn round differently, by less than these.
RELATIVE_TOLERANCE = 1e-6
ABSOLUTE_TOLERANCE = 1e-5

# The wording, the ranking and the choice of a survey's findings are no promise. These numbers are:
# they are facts about the motion, whichever way it is told.
SURVEY_FACTS = (
    "angle",
    "axis",
    "point",
    "explained",
    "angles",
    "populations",
    "changes",
    "flips",
    "difference",
)
# Only these kinds of finding are recorded, as the examples show them beyond doubt.
SURVEY_KINDS = ("domain", "rotamer", "ring_flip")


def public_fields(returned):
    """Return the fields of a named tuple or a dataclass by name, or None for any other value."""
    if hasattr(returned, "_asdict"):
        return returned._asdict()
    if dataclasses.is_dataclass(returned):
        names = [field.name for field in dataclasses.fields(returned)]
        return {name: getattr(returned, name) for name in names if not name.startswith("_")}
    return None


def flatten(value, path):
    """Yield a path and an array for all that is public in nested results."""
    if isinstance(value, mq.TurnMixture):
        value = {name: item for name, item in vars(value).items() if name.endswith("_")}
    elif public_fields(value) is not None:
        value = public_fields(value)
    elif isinstance(value, list | tuple):
        value = dict(enumerate(value))

    if isinstance(value, Mapping):
        for key, item in value.items():
            if key != "warnings" and not str(key).startswith("_"):
                yield from flatten(item, f"{path}/{key}")
    elif isinstance(value, AtomGroup):
        yield path, value.indices
    elif value is None:
        yield path, np.asarray("None")
    else:
        yield path, np.asarray(value)


def survey_facts(survey):
    """Return the atoms and the measured numbers of findings, by their kind and their first atom."""
    facts = {}
    for finding in survey.results.findings:
        if finding.kind in SURVEY_KINDS:
            numbers = {key: finding.numbers[key] for key in SURVEY_FACTS if key in finding.numbers}
            name = f"{finding.kind} at atom {finding.atom_indices.min()}"
            facts[name] = {"atom_indices": finding.atom_indices, **numbers}
    return facts


def results_of(analysis):
    """Return what is recorded of one analysis, by name."""
    is_survey = isinstance(analysis, mq.Survey)
    results = survey_facts(analysis) if is_survey else analysis.results
    return {**results, "frames": analysis.frames, "times": analysis.times}


def sample(array):
    """Return the evenly spread entries of an array that a record keeps."""
    return array.ravel()[:: 1 + array.size // MOST_NUMBERS]


def as_entries(nested):
    """Return the shape, the kind and a sample of every array in nested results, by its path."""
    entries = {}
    for path, array in flatten(nested, ""):
        values = sample(array).tolist()
        if array.dtype.kind == "f":
            values = [float(f"{value:.{DIGITS}g}") for value in values]
        entries[path] = {"shape": list(array.shape), "kind": array.dtype.kind, "values": values}
    return entries


def assert_same_form(present, recorded, path):
    """Check that two entries have the same shape, and the same kind of numbers."""
    assert (present["shape"], present["kind"]) == (recorded["shape"], recorded["kind"]), path


def assert_same_entry(present, recorded, path):
    """Check that two entries agree: floats within the tolerances, and all else exactly."""
    assert_same_form(present, recorded, path)
    if recorded["kind"] == "f":
        np.testing.assert_allclose(
            present["values"],
            recorded["values"],
            rtol=RELATIVE_TOLERANCE,
            atol=ABSOLUTE_TOLERANCE,
            err_msg=path,
        )
    else:
        assert present["values"] == recorded["values"], path
