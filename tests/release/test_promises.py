"""Programs keep working. If one of these fails, fix the code and not the record."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import mda_quat as mq
from tests.release import commands, examples, record, values

FIXTURES = Path(__file__).parents[1] / "fixtures"
RELEASES = sorted(folder.name for folder in FIXTURES.glob("release-*"))

# These results were wrong in a release. Their shapes and kinds are still held.
CORRECTED = {
    # It counted dithering on a barrier. test_kinetics.py holds them to the dihedral's passages.
    "release-0.1": ("/rotamers/visits", "/rotamers/dwell_times"),
}
# Frame 0 of these examples is the reference itself, so it is not rotated. Up to release 05a48fa its
# axis was the direction of the fit's rounding errors, and now it is the x axis. The axes of all
# other frames are still compared with the record.
CORRECTED_IN_FRAME_0 = {
    "release-0.1": ("/methods/axis_angle/axis", "/methods/screw_axes/axis"),
    "release-05a48fa": ("/methods/axis_angle/axis", "/methods/screw_axes/axis"),
}

pytestmark = pytest.mark.usefixtures("quiet")
every_release = pytest.mark.parametrize("release", RELEASES)


def read_record(release, name):
    return json.loads((FIXTURES / release / f"{name}.json").read_text())


@pytest.fixture(scope="module")
def present():
    """Return the interface and the numbers of the examples, as the present code gives them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        runs = examples.run_analyses()
        returned = examples.call_methods(runs)
        return {**record.interface(runs, returned), "numbers": record.numbers(runs, returned)}


def assert_calls_keep_working(now, then, name):
    """Arguments keep their places, kinds and defaults, and new ones are optional."""
    assert [argument for argument in then if argument not in now] == [], name
    positional_now = [argument for argument, kind, _ in now if kind.startswith("POSITIONAL")]
    positional_then = [argument for argument, kind, _ in then if kind.startswith("POSITIONAL")]
    assert_begins_with(positional_now, positional_then, name)
    new_arguments = [argument for argument in now if argument not in then]
    assert all(default is not None for _, _, default in new_arguments), name


def assert_begins_with(now, then, name):
    assert now[: len(then)] == then, name


def assert_none_is_lost(now, then, name):
    assert set(then) - set(now) == set(), name


def with_x_axis_in_frame_0(entry):
    """Return a recorded series of axes in which those of frame 0 are the x axis."""
    corrected = np.full(entry["shape"], np.nan)
    corrected[0] = [1, 0, 0]
    sampled = values.sample(corrected)
    return {**entry, "values": np.where(np.isnan(sampled), entry["values"], sampled).tolist()}


def test_both_releases_are_recorded():
    assert {"release-0.1", "release-05a48fa"} <= set(RELEASES)


@every_release
def test_names_arguments_and_defaults(release):
    now = record.names()
    recorded = read_record(release, "names")
    assert_none_is_lost(now, recorded, release)
    for name, then in recorded.items():
        assert_none_is_lost(now[name].get("bases", []), then.get("bases", []), name)
        assert_calls_keep_working(now[name].get("arguments", []), then.get("arguments", []), name)


@every_release
def test_parameters_columns_attributes_and_warnings(release, present):
    recorded = read_record(release, "outputs")
    for name, n_warnings in recorded["warnings"].items():
        assert present["warnings"][name] == n_warnings, name
    for name, columns in recorded["columns"].items():
        assert_begins_with(present["columns"][name], columns, name)
    for name, parameters in recorded["parameters"].items():
        assert_none_is_lost(present["parameters"][name], parameters, name)
    for name, attributes in recorded.get("attributes", {}).items():
        assert_none_is_lost(present["attributes"][name], attributes, name)
    for name, fields in recorded.get("tuples", {}).items():
        assert present["tuples"][name] == fields, name


@every_release
def test_numbers(release, present):
    recorded = read_record(release, "numbers")
    assert_none_is_lost(present["numbers"], recorded, release)
    for path, then in recorded.items():
        now = present["numbers"][path]
        if path in CORRECTED.get(release, ()):
            values.assert_same_form(now, then, path)
            assert not np.allclose(now["values"], then["values"]), path
        elif path in CORRECTED_IN_FRAME_0.get(release, ()):
            values.assert_same_entry(now, with_x_axis_in_frame_0(then), path)
        else:
            values.assert_same_entry(now, then, path)


@every_release
def test_flags(release):
    for subcommand, flags in read_record(release, "outputs")["flags"].items():
        assert_none_is_lost(commands.flags(subcommand), flags, subcommand)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", commands.COMMAND_LINES)
def test_output_files_and_their_columns(name):
    files = commands.output_files(commands.COMMAND_LINES[name])
    for release in RELEASES:
        recorded = read_record(release, "outputs")
        assert_none_is_lost(files, recorded["files"].get(name, []), release)
        for file, columns in recorded.get("file_columns", {}).get(name, {}).items():
            assert_begins_with(files[file], columns, file)


def test_a_finding_keeps_the_path_that_the_reference_of_its_release_gave():
    from mda_quat.analysis.survey.finding import Finding

    assert Finding is mq.Finding
