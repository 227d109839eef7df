"""Write down what a release promises: ``python -m tests.release.record FOLDER``.

A record is made once, with the code of that release, and is never written again. It holds:

- ``names.json``: every public name, with its arguments and their defaults;
- ``outputs.json``: the names of parameters, columns, attributes, flags and output files;
- ``numbers.json``: a sample of the results of ``examples.py``;
- ``saved/`` and ``saved.json``: the files of ``saved_files.py``, and what they give when opened.

The record of release 0.1 has only what that release had, and no saved files.
"""

import inspect
import json
import sys
import warnings
from pathlib import Path

import mda_quat as mq
from tests.release import commands, examples, saved_files, values
from tests.release.commands import flags


def public_objects():
    """Yield the dotted name and the object of everything that is exported."""
    for name in mq.__all__:
        exported = getattr(mq, name)
        if inspect.ismodule(exported):
            for inner_name in exported.__all__:
                yield f"{name}.{inner_name}", getattr(exported, inner_name)
        else:
            yield name, exported


def arguments(function):
    """Return the name, the kind and the default of each argument of a function."""
    described = []
    for argument in inspect.signature(function).parameters.values():
        default = None if argument.default is argument.empty else repr(argument.default)
        described.append([argument.name, argument.kind.name, default])
    return described


def is_defined_here(member):
    """Return whether a class, a method or a property is defined in this package."""
    if hasattr(member, "fget"):  # This is a property.
        member = member.fget
    elif hasattr(member, "func"):  # This is a cached property.
        member = member.func
    return getattr(member, "__module__", "").startswith("mda_quat")


def public_bases(cls):
    """Return the names of the base classes that are exported, or come from other packages."""
    exported = [getattr(mq, name) for name in mq.__all__]
    bases = cls.__mro__[1:]
    return [base.__name__ for base in bases if base in exported or not is_defined_here(base)]


def describe(name, exported):
    """Yield the name and the description of an object, and of each of its members."""
    if not callable(exported):
        yield name, {}
    elif not inspect.isclass(exported):
        yield name, {"arguments": arguments(exported)}
    else:
        description = {"bases": public_bases(exported)}
        if not issubclass(exported, Exception):
            description["arguments"] = arguments(exported)
        yield name, description
        for member_name in dir(exported):
            member = getattr(exported, member_name)
            # scikit-learn makes the methods whose names begin with "set_".
            if not member_name.startswith(("_", "set_")) and is_defined_here(member):
                yield from describe(f"{name}.{member_name}", member)


def names():
    """Return the description of every public name."""
    described = {}
    for name, exported in public_objects():
        described.update(describe(name, exported))
    return described


def public_names(collection):
    """Return the names in a collection that do not begin with an underscore, sorted."""
    return sorted(name for name in collection if not name.startswith("_"))


def attributes(runs, returned):
    """Return the names of the attributes of the objects that users are handed."""
    survey = runs["survey"].results
    found = {
        "Survey.results": public_names(survey),
        "Survey.results.parts": public_names(survey.parts[0]),
        "Finding": public_names(dir(survey.findings[0])),
        "Parts": public_names(dir(returned["rings"])),
        "Match": public_names(dir(returned["match"])),
    }
    for name in ("survey", "protein_survey", "conditions_survey"):
        for finding in runs[name].results.findings:
            if finding.kind in values.SURVEY_KINDS:
                found.setdefault(f"{name} {finding.kind} numbers", public_names(finding.numbers))
    return found


def interface(runs, returned):
    """Return the names of what the analyses hold, and of what their methods return."""
    return {
        "parameters": {name: public_names(run.parameters) for name, run in runs.items()},
        "columns": {name: list(run.to_dataframe().columns) for name, run in runs.items()},
        # A survey's warnings are part of its wording, which is no promise.
        "warnings": {
            name: len(run.results.warnings)
            for name, run in runs.items()
            if not isinstance(run, mq.Survey)
        },
        "attributes": attributes(runs, returned),
        # Programs unpack these tuples, so the number and the order of the fields are promised.
        "tuples": {
            name: list(value._fields)
            for name, value in returned.items()
            if hasattr(value, "_fields")
        },
    }


def command_interface():
    """Return the flags of the subcommands, their output files, and the columns of their tables."""
    outputs = {name: commands.output_files(line) for name, line in commands.COMMAND_LINES.items()}
    return {
        "flags": {subcommand: flags(subcommand) for subcommand in commands.SUBCOMMANDS},
        "files": {name: list(files) for name, files in outputs.items()},
        "file_columns": {
            name: {file: columns for file, columns in files.items() if columns}
            for name, files in outputs.items()
        },
    }


def numbers(runs, returned):
    """Return the shape, the kind and a sample of every result, by its path."""
    nested = {name: values.results_of(run) for name, run in runs.items()}
    return values.as_entries({**nested, "methods": returned})


def write_json(path, record):
    """Write JSON with a line for each entry. An existing file is never replaced."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items()]
    with path.open("x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


def write_record(folder):
    """Write the record of the code that is imported into a new folder."""
    folder.mkdir()
    runs = examples.run_analyses()
    returned = examples.call_methods(runs)
    write_json(folder / "names.json", names())
    write_json(folder / "outputs.json", interface(runs, returned) | command_interface())
    write_json(folder / "numbers.json", numbers(runs, returned))

    saved_files.write_files(folder / "saved")
    saved_numbers = {}
    for path in sorted((folder / "saved").iterdir()):
        saved_numbers.update(saved_files.numbers(path))
    write_json(folder / "saved.json", saved_numbers)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write_record(Path(sys.argv[1]).resolve())
