"""Programs keep working. If one of these fails, fix the code and not the record."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

from tests.release import record

RELEASES = sorted((Path(__file__).parents[1] / "fixtures").glob("release-*"))
# Results that were wrong in a release, and why. Their shapes and kinds are still held.
CORRECTED = dict.fromkeys(
    ("/rotamers/visits", "/rotamers/dwell_times"),
    "0.1 counted dithering on a barrier; test_kinetics.py holds them to the dihedral's passages",
)

pytestmark = pytest.mark.usefixtures("quiet")


def released(name):
    assert RELEASES
    return [json.loads((folder / f"{name}.json").read_text()) for folder in RELEASES]


@pytest.fixture(scope="module")
def runs():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return record.run_analyses()


def assert_calls_keep_working(now, then, name):
    """Arguments keep their places, kinds and defaults, and new ones are optional."""
    assert [each for each in then if each not in now] == [], name
    by_place = [[each for each in side if each[1].startswith("POSITIONAL")] for side in (now, then)]
    assert by_place[0][: len(by_place[1])] == by_place[1], name
    assert all(each[2] is not None for each in now if each not in then), name


def test_names_arguments_and_defaults():
    now = dict(pair for each in record.public_objects() for pair in record.describe(*each))
    for names in released("names"):
        assert set(names) - set(now) == set()
        for name, then in names.items():
            assert set(then.get("bases", [])) <= set(now[name].get("bases", [])), name
            assert_calls_keep_working(
                now[name].get("arguments", []), then.get("arguments", []), name
            )


def test_results_columns_flags_and_files(runs):
    now = record.interface(runs)
    for then in released("outputs"):
        assert now["warnings"] == then["warnings"]
        for name, columns in then["columns"].items():
            assert now["columns"][name][: len(columns)] == columns
        for part in ("parameters", "flags", "files"):
            for name, items in then[part].items():
                assert set(items) <= set(now[part][name]), name

    numbers = record.numbers(runs)
    for results in released("numbers"):
        assert set(results) - set(numbers) == set()
        for path, then in results.items():
            found = numbers[path]
            assert (found["shape"], found["kind"]) == (then["shape"], then["kind"]), path
            if path in CORRECTED:
                assert found["values"] != then["values"], path
            elif then["kind"] == "f":
                # Other processors and releases of scikit-learn round in other ways.
                np.testing.assert_allclose(
                    found["values"], then["values"], rtol=1e-6, atol=1e-5, err_msg=path
                )
            else:
                assert found["values"] == then["values"], path
