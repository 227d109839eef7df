"""MDAnalysis' two base classes, for which the stub beside this file gives the types.

MDAnalysis has no type annotations, so a type checker would let any attribute of a subclass pass,
however it is spelt.
"""

from MDAnalysis.analysis.base import AnalysisBase
from MDAnalysis.analysis.results import Results

__all__ = ["AnalysisBase", "Results"]
