"""Saving an analysis as one .npz file, and loading it.

docs/file-format.md defines the format. A file holds a JSON header with all values that are not
arrays. In the header, a dict whose key begins with "$" stands for a value that JSON lacks.
"""

import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Collection, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.analysis.results import Results
from numpy.typing import NDArray

from mda_quat._files import as_path, atomic_write
from mda_quat._version import __version__
from mda_quat.io.format1.layout import Views
from mda_quat.io.npz import DTYPE_KINDS, ZIP_SIGNATURE, Archive, write_arrays

T = TypeVar("T")

FORMAT = "mda_quat"
FORMAT_VERSION = 1
CONVENTIONS = {
    "quaternion": "scalar first (w, x, y, z), Hamilton's product; q and -q are one orientation",
    "rotation": "active, from the reference to the frame: y ~ R(q) (x - <x>) + <y>",
    "anchor": "conjugate(q_anchor) * q_body",
    "turn": "of the deviation q * conjugate(mean), in the unit ball",
    "density": "relative to the uniform distribution of orientations",
    "units": {"angle": "degree", "length": "angstrom", "time": "ps", "diffusion": "rad^2/ps"},
}

# The header may have at most this many bytes. Each character takes four.
_MAX_HEADER_BYTES = 2**28
# The text of the header stays this many bytes below that limit, to leave room for its .npy header.
_HEADER_MARGIN_BYTES = 1024
# The description of a fault in a file is cut off at this many characters.
_MAX_FAULT_LENGTH = 200
# Reading a damaged file may raise any of these errors.
_DAMAGE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,  # numpy raises this for a garbled .npy header.
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


class _UnreadableError(Exception):
    """The file may be undamaged, but it is from another program or from a newer release."""


class SavedAnalysis(NamedTuple):
    """What a file holds."""

    class_name: str
    views: Views


def read(
    path: str | PathLike[str],
    class_names: Collection[str],
    restore: Callable[[str, Views], T],
    *,
    mapped: bool = False,
    verify: bool = True,
) -> T:
    """Return ``restore(class_name, views)`` for a file that names one of the `class_names`.

    `Archive` says what `mapped` and `verify` do.
    """
    path = as_path(path)
    with path.open("rb") as file:
        signature = file.read(len(ZIP_SIGNATURE))
        if not signature:
            raise ValueError(_not_an_analysis(path, "it is empty"))
        if signature != ZIP_SIGNATURE:
            raise ValueError(_not_an_analysis(path, "it is not an .npz file"))
        try:
            archive = Archive(file, mapped, verify)
            header = _read_header(archive, path, class_names)
            return restore(header["class"], _read_contents(archive, header))
        except _UnreadableError as error:
            raise ValueError(*error.args) from None
        except MemoryError as error:
            raise MemoryError(f"Cannot load {path}: {error}.") from None
        except _DAMAGE_ERRORS as error:
            raise ValueError(
                f"{path} is damaged: {_describe_fault(error)}. Copy it again, or repeat the "
                "analysis."
            ) from error


def save(analysis: SavedAnalysis, path: str | PathLike[str]) -> None:
    """Write a finished analysis."""
    arrays = to_arrays(analysis)
    with atomic_write(path) as file:
        write_arrays(file, arrays)


def to_arrays(analysis: SavedAnalysis) -> dict[str, NDArray[Any]]:
    """Return the arrays of a file by their names. The first is the header."""
    views = analysis.views
    arrays = {"frames": np.asarray(views.frames), "times": np.asarray(views.times)}
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"mda_quat {__version__}",
        "class": analysis.class_name,
        "n_frames": len(views.frames),
        "conventions": CONVENTIONS,
        "parameters": _encode(dict(views.parameters), "parameters", arrays),
        "results": _encode(dict(views.results), "results", arrays),
    }
    text = np.array(json.dumps(header, allow_nan=False))
    if text.nbytes > _MAX_HEADER_BYTES - _HEADER_MARGIN_BYTES:
        raise ValueError("The results hold too many Python values to save. Make them arrays.")
    return {"header": text, **arrays}


def _encode(value: Any, name: str, arrays: dict[str, NDArray[Any]]) -> Any:
    """Return `value` as JSON values, and add the arrays in it to `arrays`.

    `name` is the path of the value, such as ``"results/angles"``.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, AtomGroup):
        value = value.indices
    if isinstance(value, np.ndarray):
        return _encode_array(value, name, arrays)
    if isinstance(value, list | tuple):
        return [_encode(item, f"{name}/{i}", arrays) for i, item in enumerate(value)]
    if isinstance(value, Results):
        return {"$results": _encode(dict(value), name, arrays)}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key.isidentifier() for key in value):
            return {key: _encode(item, f"{name}/{key}", arrays) for key, item in value.items()}
        if all(isinstance(key, str | int | float | np.generic) for key in value):
            return {"$pairs": _encode(list(value.items()), name, arrays)}
    if hasattr(value, "_to_state"):
        return {"$mixture": _encode(value._to_state(), name, arrays)}
    raise TypeError(_cannot_save(name, type(value).__name__))


def _encode_array(array: NDArray[Any], name: str, arrays: dict[str, NDArray[Any]]) -> Any:
    """Add an array to `arrays`, and return the JSON value that refers to it."""
    # MDAnalysis keeps names in arrays of objects.
    if array.dtype.kind == "O" and all(isinstance(item, str) for item in array.flat):
        array = array.astype(str)
    if array.dtype.kind not in DTYPE_KINDS:
        raise TypeError(_cannot_save(name, f"an array of {array.dtype}"))
    arrays[name] = array
    return {"$array": name, "shape": list(array.shape)}


def _cannot_save(name: str, what: str) -> str:
    """Return the message for a value that a file cannot hold."""
    return (
        f"Cannot save {name.replace('/', '.')}, which is {what}. A file holds numbers, text, "
        "arrays, lists and dicts: convert it or delete it."
    )


def _read_header(archive: Archive, path: Path, class_names: Collection[str]) -> dict[str, Any]:
    """Return the JSON header of a file, after checking that this release can read the file."""
    no_header = _UnreadableError(_not_an_analysis(path, "it has no header of mda_quat"))
    if "header" not in archive:
        raise no_header
    archive.check_sizes()
    n_bytes = archive.claimed_bytes("header")
    if n_bytes > _MAX_HEADER_BYTES:
        raise ValueError(f"its header claims {n_bytes:,} bytes")
    text = archive.read("header")
    try:
        header = json.loads(text.item())
    except (TypeError, ValueError):
        raise no_header from None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise no_header
    _check_version_and_class(header, path, class_names)
    return header


def _check_version_and_class(
    header: dict[str, Any], path: Path, class_names: Collection[str]
) -> None:
    """Refuse a file whose format version or class of analysis this release does not know."""
    version = header["format_version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"its format version is {version!r:.40}")
    if version > FORMAT_VERSION:
        problem = f"is in format {version}"
    elif header["class"] not in class_names:
        problem = f"holds an analysis of the unknown class {header['class']!r:.60}"
    else:
        return
    writer = header.get("written_by", "a newer release")
    raise _UnreadableError(
        f"{path} {problem}, written by {writer!r:.60}. This is mda_quat {__version__}, which reads "
        f"formats up to {FORMAT_VERSION}: upgrade mda_quat."
    )


def _read_contents(archive: Archive, header: dict[str, Any]) -> Views:
    """Return the results, the parameters, the frames and the times in a file."""
    frames = archive.read("frames")
    times = archive.read("times")
    shapes_agree = frames.shape == times.shape == (header["n_frames"],)
    types_are_right = frames.dtype.kind in "iu" and times.dtype.kind == "f"
    if not (shapes_agree and types_are_right):
        raise ValueError("its frames, its times and its header do not belong together")
    archive.n_frames = len(frames)
    results = _decode(header["results"], archive)
    parameters = _decode(header["parameters"], archive)
    if not isinstance(results, dict) or not isinstance(parameters, dict):
        raise ValueError("its results or parameters have no names")
    # This raises an error if a name is not an identifier.
    Results(results)
    if not all(isinstance(warning, str) for warning in results["warnings"]):
        raise ValueError("its warnings are not text")
    return Views(results, parameters, frames, times)


def _decode(node: Any, archive: Archive) -> Any:
    """Return the value for which `_encode` gave the JSON value `node`."""
    if isinstance(node, list):
        return [_decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    if "$array" in node:
        array = archive.read(node["$array"])
        if list(array.shape) != node["shape"]:
            raise ValueError(
                f"{node['$array']!r} has the shape {array.shape}, not {tuple(node['shape'])}"
            )
        return array
    if "$float" in node:
        return float(node["$float"])
    if "$results" in node:
        return Results(_decode(node["$results"], archive))
    if "$pairs" in node:
        return dict(_decode(node["$pairs"], archive))
    if "$mixture" in node:
        # This is imported only when it is needed, because scikit-learn is slow to import.
        from mda_quat.stats.mixture.estimator import TurnMixture

        return TurnMixture._from_state(_decode(node["$mixture"], archive))
    if any(key.startswith("$") for key in node):
        raise ValueError(f"it has a value of the unknown kind {min(node)!r}")
    return {key: _decode(item, archive) for key, item in node.items()}


def _not_an_analysis(path: Path, why: str) -> str:
    """Return the message for a file that was not written by ``save``."""
    return f"{path} is not a saved analysis: {why}. Give a file written by an analysis' save()."


def _describe_fault(error: Exception) -> str:
    """Return a clause that says what is wrong with a file, given the error from reading it."""
    if isinstance(error, KeyError):
        return f"{error} is missing"
    if "not a zip file" in str(error):
        return "its end is missing, as after an interrupted copy"
    description = " ".join(str(error).split())[:_MAX_FAULT_LENGTH].rstrip(".")
    if not description:
        return "it is cut short"
    return description
