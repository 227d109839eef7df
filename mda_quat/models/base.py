"""What the models of all analyses have in common."""

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self

from mda_quat._arrays import ReadOnly
from mda_quat._caveats import Caveat, in_order
from mda_quat.running.origin import Origin
from mda_quat.trajectory.timeline import Timeline


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ReadOnly):
    """All that an analysis has found. Its arrays are read-only.

    Reports, plots and other analyses read the model. The ``results`` and ``parameters`` that users
    see are views of it, which ``io/format1`` makes. A subclass keeps the user's arguments apart
    from what was learnt, in a field called ``options``.
    """

    #: The public class that computes this model, for error messages.
    made_by: ClassVar[str]

    origin: Origin
    caveats: tuple[Caveat, ...] = ()  #: The reasons not to trust the results.

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "caveats", in_order(self.caveats))

    @property
    def timeline(self) -> Timeline:
        """The frames that were analysed, and their times."""
        return self.origin.timeline

    def with_caveats(self, *caveats: Caveat, first: bool = False) -> Self:
        """Return the model with more caveats, after its own or else before them."""
        if not caveats:
            return self
        if first:
            return replace(self, caveats=(*caveats, *self.caveats))
        return replace(self, caveats=(*self.caveats, *caveats))


class Finished(Protocol):
    """An analysis, as the layers below the analysis classes know it."""

    @property
    def _result_model(self) -> Model:
        """The model. Asking for it raises a RuntimeError if the analysis has not been run."""
