"""Saving an analysis as one .npz file, and loading it. docs/file-format.md is the contract."""

import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from MDAnalysis import AtomGroup
from MDAnalysis.analysis.results import Results
from numpy.typing import NDArray

from mda_quat._files import as_path, replacing
from mda_quat._version import __version__
from mda_quat.io.npz import KINDS, Archive, write_arrays
from mda_quat.report.results import Finished

FORMAT = "mda_quat"
FORMAT_VERSION = 1
#: The only classes that a file can name. Names are added here, and never removed.
CLASSES = (
    "BondOrientations",
    "Comparison",
    "OrientationDistribution",
    "OrientationFit",
    "OrientationMap",
    "OrientationProfile",
    "ResidueFrames",
    "RigidDomains",
    "RotationalDynamics",
    "Survey",
)
CONVENTIONS = {
    "quaternion": "scalar first (w, x, y, z), Hamilton's product; q and -q are one orientation",
    "rotation": "active, from the reference to the frame: y ~ R(q) (x - <x>) + <y>",
    "anchor": "conjugate(q_anchor) * q_body",
    "turn": "of the deviation q * conjugate(mean), in the unit ball",
    "density": "relative to the uniform distribution of orientations",
    "units": {"angle": "degree", "length": "angstrom", "time": "ps", "diffusion": "rad^2/ps"},
}

_LARGEST_HEADER = 2**28  # bytes, at four for each character
_FAULTS = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,  # from numpy, for a garbled array header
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
    """A file that may be sound, but is not for this release to read."""


def read(
    path: str | PathLike[str],
    restore: Callable[..., Any],
    mapped: bool = False,
    verify: bool = True,
) -> Any:
    """Return ``restore(class_name, results, frames, times, parameters)``; see `Archive`."""
    path = as_path(path)
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            what = "it is empty" if not file.tell() else "it is not an .npz file"
            raise ValueError(_foreign(path, what))
        try:
            archive = Archive(file, mapped, verify)
            header = _read_header(archive, path)
            return restore(header["class"], *_read_contents(archive, header))
        except _UnreadableError as error:
            raise ValueError(*error.args) from None
        except MemoryError as error:
            raise MemoryError(f"Cannot load {path}: {error}.") from None
        except _FAULTS as error:
            raise ValueError(
                f"{path} is damaged: {_describe(error)}. Copy it again, or repeat the analysis."
            ) from error


def save(analysis: Finished, path: str | PathLike[str]) -> None:
    """Write a concluded analysis."""
    arrays = to_arrays(analysis)
    with replacing(path) as file:
        write_arrays(file, arrays)


def to_arrays(analysis: Finished) -> dict[str, NDArray[Any]]:
    """Return the contents of a file. A subclass is saved as the class of ours that it extends."""
    ours = (c for c in type(analysis).__mro__ if c.__module__.startswith("mda_quat."))
    name = next((c.__name__ for c in ours if c.__name__ in CLASSES), None)
    if name is None:
        raise TypeError(f"Only {', '.join(CLASSES)} can be saved, got {type(analysis).__name__}.")
    arrays = {"frames": np.asarray(analysis.frames), "times": np.asarray(analysis.times)}
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"mda_quat {__version__}",
        "class": name,
        "n_frames": len(analysis.frames),
        "conventions": CONVENTIONS,
        "parameters": _encode(dict(analysis.parameters), "parameters", arrays),
        "results": _encode(analysis._saved_results(), "results", arrays),
    }
    text = np.array(json.dumps(header, allow_nan=False))
    if text.nbytes > _LARGEST_HEADER - 1024:
        raise ValueError("The results hold too many Python values to save. Make them arrays.")
    return {"header": text, **arrays}


def _encode(value: Any, name: str, arrays: dict[str, NDArray[Any]]) -> Any:
    """Return `value` as JSON values, and move its arrays to `arrays`."""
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
    raise TypeError(_unsavable(name, type(value).__name__))


def _encode_array(array: NDArray[Any], name: str, arrays: dict[str, NDArray[Any]]) -> Any:
    if array.dtype.kind == "O" and all(isinstance(item, str) for item in array.flat):
        array = array.astype(str)  # as MDAnalysis keeps names
    if array.dtype.kind not in KINDS:
        raise TypeError(_unsavable(name, f"an array of {array.dtype}"))
    arrays[name] = array
    return {"$array": name, "shape": list(array.shape)}


def _unsavable(name: str, what: str) -> str:
    return (
        f"Cannot save {name.replace('/', '.')}, which is {what}. A file holds numbers, text, "
        "arrays, lists and dicts: convert it or delete it."
    )


def _read_header(archive: Archive, path: Path) -> dict[str, Any]:
    foreign = _UnreadableError(_foreign(path, "it has no header of mda_quat"))
    if "header" not in archive:
        raise foreign
    archive.check_sizes()
    if archive.claimed_bytes("header") > _LARGEST_HEADER:
        raise ValueError(f"its header claims {archive.claimed_bytes('header'):,} bytes")
    text = archive.read("header")
    try:
        header = json.loads(text.item())
    except (TypeError, ValueError):
        raise foreign from None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise foreign
    version = header["format_version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"its format version is {version!r:.40}")
    if version > FORMAT_VERSION or header["class"] not in CLASSES:
        what = f"is in format {version}"
        if version <= FORMAT_VERSION:
            what = f"holds an analysis of the unknown class {header['class']!r:.60}"
        raise _UnreadableError(
            f"{path} {what}, written by {header.get('written_by', 'a newer release')!r:.60}. This "
            f"is mda_quat {__version__}, which reads formats up to {FORMAT_VERSION}: "
            "upgrade mda_quat."
        )
    return header


def _read_contents(archive: Archive, header: dict[str, Any]) -> tuple[Any, ...]:
    """Return the results, frames, times and parameters."""
    frames, times = archive.read("frames"), archive.read("times")
    kinds = frames.dtype.kind + times.dtype.kind
    if not frames.shape == times.shape == (header["n_frames"],) or kinds not in ("if", "uf"):
        raise ValueError("its frames, its times and its header do not belong together")
    archive.n_frames = len(frames)
    results, parameters = (_decode(header[key], archive) for key in ("results", "parameters"))
    if not isinstance(results, dict) or not isinstance(parameters, dict):
        raise ValueError("its results or parameters have no names")
    Results(results)  # refuses names that are not identifiers
    if not all(isinstance(warning, str) for warning in results["warnings"]):
        raise ValueError("its warnings are not text")
    return results, frames, times, parameters


def _decode(node: Any, archive: Archive) -> Any:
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
        from mda_quat.stats.mixture.estimator import TurnMixture  # scikit-learn is slow to import

        return TurnMixture._from_state(_decode(node["$mixture"], archive))
    if any(key.startswith("$") for key in node):
        raise ValueError(f"it has a value of the unknown kind {min(node)!r}")
    return {key: _decode(item, archive) for key, item in node.items()}


def _foreign(path: Path, why: str) -> str:
    return f"{path} is not a saved analysis: {why}. Give a file written by an analysis' save()."


def _describe(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"{error} is missing"
    if "not a zip file" in str(error):
        return "its end is missing, as after an interrupted copy"
    return " ".join(str(error).split())[:200].rstrip(".") or "it is cut short"
