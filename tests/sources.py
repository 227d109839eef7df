"""The source files of the package, by the names of their modules."""

import ast
import functools
from pathlib import Path

import mda_quat as mq

PACKAGE = Path(mq.__file__).parent
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


@functools.cache
def tree_of(path):
    """Return the syntax tree of a source file. Tests share it, so they must not change it."""
    return ast.parse(path.read_text("utf-8"))


@functools.cache
def nodes_of(path):
    """Return all the nodes of a source file's syntax tree."""
    return tuple(ast.walk(tree_of(path)))
