"""Where the coordinates of an analysis come from, and how they are read."""

from dataclasses import dataclass

from MDAnalysis import Universe


@dataclass(frozen=True)
class Source:
    """The Universe of an analysis, and the options for reading it.

    An analysis that was loaded from a file has the defaults, and so has no Universe.
    """

    universe: Universe | None = None
    n_threads: int | None = None
    fast_read: bool = True
    pooled: bool = False  #: Whether there is no Universe because several fits were pooled.

    def require(self, purpose: str) -> Universe:
        """Return the Universe. If there is none, raise an error that says what it is needed for."""
        if self.pooled:
            raise RuntimeError(
                f"This analysis pools several fits, so it cannot {purpose}. Use one of those."
            )
        if self.universe is None:
            raise RuntimeError(
                f"This analysis was loaded from a file, without its trajectory, so it cannot "
                f"{purpose}. Make a new one from the Universe."
            )
        return self.universe
