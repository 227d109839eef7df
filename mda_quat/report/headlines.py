"""The caveats that govern a report: its headline says so, and they come before the findings."""

from collections.abc import Sequence

from mda_quat._caveats import Caveat

# The gravest first. Any other caveat touches a detail, and follows the findings.
_GOVERNING = {
    "reading.one_frame": "only one frame",
    "fit.many_molecules": "not one body",
    "fit.flips": "the fit is unreliable",
    "fit.not_rigid": "not a rigid body",
    "fit.scattered_anchor": "the anchor is in doubt",
    "fit.ambiguous_images": "the molecule may be broken over the box",
    "fit.exchanged": "the frames are not in order",
    "dynamics.sparse_frames": "the frames are too far apart",
    "dynamics.at_rest": "it does not tumble",
    "dynamics.confined": "it does not tumble",
    "dynamics.not_diffusion": "not free diffusion",
    "dynamics.short": "the run is too short",
    "dynamics.misfit": "not simple diffusion",
    "states.few_samples": "too few samples",
    "states.entered_once": "not at equilibrium",
    "states.wrapped": "the states may be periodic images",
    "domains.indistinct": "not distinct",
    "domains.unsteady": "not steady",
    "map.few_samples": "too few samples",
}


def govern(headline: str, caveats: Sequence[Caveat]) -> tuple[str, list[Caveat], list[Caveat]]:
    """Return the headline with its verdict, the caveats that govern it, and the others."""
    first = [each for code in _GOVERNING for each in caveats if each.code == code]
    verdict = f": {_GOVERNING[first[0].code]}" if first else ""
    return headline + verdict, first, [each for each in caveats if each.code not in _GOVERNING]
