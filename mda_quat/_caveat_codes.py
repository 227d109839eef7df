"""The code of every caveat, and where the caveat passes on to.

A caveat is always shown by the analysis or the method that raises it. This table says which other
results, made from that one, must carry it too. A code is saved in files, so it is never renamed.
"""

from enum import Flag, auto
from typing import NamedTuple


class To(Flag):
    """The places to which a caveat can pass on."""

    NOWHERE = 0
    #: An analysis that ``from_fit`` makes from the fit, alone or pooled with others.
    FROM_FIT = auto()
    #: The fit of a single body that ``fit.body()`` returns, if the caveat touches that body.
    BODY = auto()
    #: A comparison, from the states that its conditions share.
    COMPARE = auto()
    #: An analysis of bonds or of solvent, from the fit of its anchor.
    ANCHORED = auto()
    #: ``RotationalDynamics.from_fit``, when it is given an analysis that has pooled replicas.
    POOLED_AGAIN = auto()
    #: ``RotationalDynamics.from_fit``, when it is given no new ``dt``.
    SAME_CLOCK = auto()
    #: NMR relaxation rates, from the analysis that gave their diffusion tensor.
    RELAXATION = auto()
    #: The warnings of a whole survey, from the analyses that it runs.
    SURVEY = auto()
    #: One finding of a survey, from the analysis of that part.
    FINDING = auto()
    #: One finding of a survey of several conditions, from the fits of that part.
    COMPARED_FINDING = auto()
    #: The terminal, from the drawing of the command's report.
    TERMINAL = auto()


class Headline(NamedTuple):
    """What a grave caveat adds to the headline of a report."""

    rank: int  #: Of several such caveats, the one with the lowest rank is named.
    verdict: str


class Rule(NamedTuple):
    """What happens to the caveats of one code."""

    passes_to: To = To.NOWHERE
    headline: Headline | None = None
    #: If the caveat means that there is no tumbling time to report, the reason in a few words.
    no_tumbling_time: str = ""


# Caveats about a file do not pass to ANCHORED or FINDING, because the outer analysis has read the
# same file and reports them itself.
_OF_FILE = To.FROM_FIT | To.BODY | To.COMPARE
_OF_FIT = _OF_FILE | To.ANCHORED | To.FINDING
# ``fit.body()`` judges the poses of its one body afresh, so that the counts are that body's.
_OF_POSES = (_OF_FIT & ~To.BODY) | To.COMPARED_FINDING
_OF_STATES = To.COMPARE | To.FINDING
# Conditions are meant to differ, so a comparison asks these questions of each condition by itself,
# and ignores the answer for all conditions together.
_OF_SAMPLING = To.FINDING
_OF_POOL = To.POOLED_AGAIN | To.RELAXATION
_OF_CLOCK = To.SAME_CLOCK | To.RELAXATION

RULES: dict[str, Rule] = {
    # Reading the input.
    "reading.cut_off": Rule(_OF_FILE),
    "reading.group": Rule(_OF_FILE),
    "reading.header": Rule(_OF_FILE),
    "reading.lost_cells": Rule(_OF_FILE),
    "reading.one_frame": Rule(_OF_FILE, Headline(1, "only one frame")),
    "reading.overwritten": Rule(_OF_FILE),
    "clock.default": Rule(_OF_CLOCK),
    "clock.rounded": Rule(_OF_CLOCK),
    # After a run, `parameters` shows the value that was used, so later analyses need no warning.
    "settings.unused": Rule(),
    # The reference structure.
    "reference.ambiguous_images": Rule(_OF_FIT),
    "reference.arbitrary_zero": Rule(_OF_FIT),
    "reference.broken": Rule(_OF_FIT),
    "reference.ligand": Rule(_OF_FIT),
    "reference.low_identity": Rule(_OF_FIT),
    "reference.much_lost": Rule(_OF_FIT),
    "reference.names": Rule(_OF_FIT),
    "reference.no_average": Rule(_OF_FIT),
    "reference.repeated_sequence": Rule(_OF_FIT),
    # The fit.
    "fit.ambiguous_contacts": Rule(_OF_FIT),
    "fit.ambiguous_images": Rule(
        _OF_FIT | To.COMPARED_FINDING, Headline(6, "the molecule may be broken over the box")
    ),
    # Exchanged replicas spoil every part alike, so a survey says so once and not in each finding.
    "fit.exchanged": Rule(
        (_OF_FIT & ~To.FINDING) | To.SURVEY, Headline(7, "the frames are not in order")
    ),
    "fit.flips": Rule(_OF_POSES, Headline(3, "the fit is unreliable")),
    # The text of a finding says itself that its ligand leaves.
    "fit.left_anchor": Rule(_OF_FIT & ~To.FINDING),
    "fit.many_molecules": Rule(_OF_FIT, Headline(2, "not one body")),
    "fit.missing": Rule(_OF_POSES),
    "fit.near_symmetry": Rule(_OF_FIT),
    "fit.not_rigid": Rule(_OF_POSES, Headline(4, "not a rigid body")),
    "fit.repeat": Rule(_OF_FIT),
    "fit.scattered_anchor": Rule(_OF_FIT, Headline(5, "the anchor is in doubt")),
    "fit.symmetry_axes": Rule(_OF_FIT),
    "fit.unbonded_beads": Rule(_OF_FIT),
    # Making one analysis from others.
    "from_fit.first_replica": Rule(To.COMPARE),
    "from_fit.unweighted": Rule(To.COMPARE | To.RELAXATION),
    "pool.anchors": Rule(_OF_POOL),
    "pool.repeat": Rule(_OF_POOL),
    "pool.replica": Rule(_OF_POOL),
    "pool.unlike": Rule(_OF_POOL),
    # The methods of a fit. The text of a finding says itself that a part has no single hinge, or
    # is no helix.
    "hinge.poor": Rule(),
    "hinge.still": Rule(To.FINDING),
    "motion.large_steps": Rule(To.FINDING),
    "movie.flips": Rule(),
    "movie.leaps": Rule(),
    "movie.runs": Rule(),
    "pair.images": Rule(To.FINDING),
    "pair.no_sign": Rule(To.FINDING),
    "vector.arbitrary": Rule(To.FINDING),
    "vector.loose": Rule(To.FINDING),
    "vector.no_helix": Rule(),
    "vector.strays": Rule(To.FINDING),
    # States.
    "states.candidate": Rule(_OF_STATES),
    "states.drift": Rule(_OF_SAMPLING),
    "states.empty": Rule(_OF_STATES),
    "states.entered_once": Rule(_OF_SAMPLING, Headline(15, "not at equilibrium")),
    "states.exchanged": Rule(_OF_SAMPLING),
    "states.few_passages": Rule(_OF_SAMPLING),
    "states.few_samples": Rule(_OF_STATES, Headline(14, "too few samples")),
    "states.few_visits": Rule(_OF_SAMPLING),
    "states.flips": Rule(_OF_STATES),
    "states.interleaved": Rule(_OF_SAMPLING),
    "states.memory": Rule(_OF_SAMPLING),
    "states.no_clock": Rule(_OF_STATES),
    # A comparison judges the mean of each condition, and a finding does not use the mean.
    "states.no_mean": Rule(),
    "states.roaming": Rule(_OF_STATES),
    "states.runs_differ": Rule(_OF_SAMPLING),
    "states.shuffled": Rule(_OF_STATES),
    "states.sparse": Rule(_OF_STATES),
    "states.starts": Rule(_OF_STATES),
    "states.too_alike": Rule(_OF_STATES),
    "states.too_many": Rule(_OF_STATES),
    "states.unsteady": Rule(_OF_STATES),
    "states.walkers": Rule(_OF_SAMPLING),
    "states.weights_order": Rule(_OF_STATES),
    "states.wrapped": Rule(_OF_STATES, Headline(16, "the states may be periodic images")),
    "compare.no_mean": Rule(),
    # Rotational diffusion.
    "dynamics.at_rest": Rule(
        To.RELAXATION, Headline(9, "it does not tumble"), "the body is at rest"
    ),
    "dynamics.confined": Rule(
        To.RELAXATION, Headline(10, "it does not tumble"), "the body is confined"
    ),
    "dynamics.imprecise": Rule(To.RELAXATION),
    "dynamics.interleaved": Rule(To.RELAXATION),
    "dynamics.misfit": Rule(To.RELAXATION, Headline(13, "not simple diffusion")),
    "dynamics.not_diffusion": Rule(
        To.RELAXATION, Headline(11, "not free diffusion"), "the motion is not free diffusion"
    ),
    "dynamics.short": Rule(To.RELAXATION, Headline(12, "the run is too short")),
    "dynamics.sparse_frames": Rule(
        To.RELAXATION, Headline(8, "the frames are too far apart"), "the frames are too far apart"
    ),
    "dynamics.spin": Rule(To.RELAXATION),
    "dynamics.unlike": Rule(To.RELAXATION),
    "correlation.few_jumps": Rule(),
    "correlation.plateau": Rule(),
    "correlation.short": Rule(),
    "correlation.sparse_frames": Rule(),
    "correlation.still": Rule(),
    # Rigid domains.
    "domains.ambiguous_images": Rule(),
    "domains.flexible": Rule(),
    "domains.indistinct": Rule(To.NOWHERE, Headline(17, "not distinct")),
    "domains.missing": Rule(),
    "domains.unsteady": Rule(To.SURVEY, Headline(18, "not steady")),
    # Residue frames.
    "residues.broken": Rule(),
    "residues.missing": Rule(),
    "residues.repeated": Rule(),
    # Bonds.
    "bonds.field": Rule(),
    "bonds.long": Rule(),
    "bonds.missing": Rule(),
    "bonds.no_anchor": Rule(),
    "bonds.short": Rule(),
    "bonds.stray": Rule(),
    "bonds.units": Rule(),
    "bonds.unsettled": Rule(),
    # Maps and profiles of solvent.
    "map.blurred": Rule(),
    "map.bulk": Rule(),
    "map.few_samples": Rule(To.NOWHERE, Headline(19, "too few samples")),
    "map.flexible": Rule(),
    "profile.drifts": Rule(),
    "profile.reach": Rule(),
    "profile.shell": Rule(),
    "profile.sparse_frames": Rule(),
    "solvent.missing": Rule(),
    # The survey.
    "survey.few_changes": Rule(To.FINDING),
    "survey.few_frames": Rule(),
    "survey.one_run": Rule(),
    "survey.too_fast": Rule(To.FINDING),
    "survey.untestable": Rule(To.FINDING),
    # Functions that are no analysis.
    "gradient.kink": Rule(),
    "parts.none": Rule(),
    "parts.unbonded": Rule(),
    "report.no_figure": Rule(To.TERMINAL),
    # Warnings in a saved file that have no code, or a code that this release does not know.
    "fit.saved": Rule(_OF_FIT),
    "other.saved": Rule(To.COMPARE | To.RELAXATION),
}
