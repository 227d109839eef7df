"""Where the coordinates of an analysis come from, and how they are read."""

from dataclasses import dataclass

from MDAnalysis import Universe


@dataclass(frozen=True)
class Source:
    """A loaded analysis has the defaults, and so no Universe."""

    universe: Universe | None = None
    n_threads: int | None = None
    fast_read: bool = True
    pooled: bool = False  #: whether it has no Universe because it has several

    def require(self, purpose: str) -> Universe:
        """Return the Universe, or say that `purpose` needs it."""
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
