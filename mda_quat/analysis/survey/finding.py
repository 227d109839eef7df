"""One finding of a survey, as users see it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mda_quat._arrays import Ints
from mda_quat.io.format1.survey import read_finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(repr=False, eq=False)
class Finding:
    """What a `Survey` has found about one part.

    Attributes
    ----------
    kind : {"ligand", "domain", "chain", "helix", "fragment", "rotamer", "ring_flip"}
    name : str
        Such as ``"PHE38"`` or ``"domain 122-159"``.
    atom_indices : ndarray, shape (n_atoms,)
        The atoms that were followed; with conditions, in the first Universe.
    text : str
        The finding in words.
    warnings : list of str
        The reasons not to take it at face value.
    numbers : dict
        The figures in the text; docs/survey.md lists them. Angles are in degrees.
    selection, anchor_selection : str
        The atoms, and those that they are seen from, as MDAnalysis selections. The second is None
        for the laboratory.
    python, command : str
        The line, for a Universe ``u``, and the command that analyse this part alone.
    """

    kind: str
    name: str
    atom_indices: Ints
    text: str
    warnings: list[str]
    numbers: dict[str, Any]
    selection: str
    anchor_selection: str | None
    python: str
    command: str
    _picture: dict[str, Any] = field(default_factory=dict)
    _shell_warnings: list[str] = field(default_factory=list)

    def plot(self) -> "Figure":
        """Draw the part on the molecule, beside its course in time. A loaded one works too.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mda_quat.plot._findings import finding_figure

        return finding_figure(read_finding(self))

    def __repr__(self) -> str:
        return " ".join([f"<{self.kind} {self.name}: {self.text}", *self.warnings]) + ">"
