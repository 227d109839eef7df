"""Whole chains, each of which turns against the other chains."""

from collections.abc import Iterator

import numpy as np

from mda_quat._arrays import Ints
from mda_quat.survey.hinge import HingeKind
from mda_quat.survey.kind import KindStyle
from mda_quat.survey.parts import LARGE_BODIES, FitTarget, SurveyPart
from mda_quat.survey.system import SurveyedSystem

# A chain is the same as a domain if they have more than this share of their residues in common.
_SHARE_SAME_AS_DOMAIN = 0.8


class ChainKind(HingeKind):
    """The motion of one chain of a complex."""

    name = "chain"
    style = KindStyle(singular="chain", plural="chains", activity="turning", listing_order=30)
    search_order = 20
    least_span = 8.0
    is_known_rigid = False

    def find_parts(self, system: SurveyedSystem) -> Iterator[SurveyPart]:
        """Yield the chains whose motion is not told already, as that of a domain or a partner."""
        layout = system.layout
        traces = {
            number: layout.trace_atoms_of(residues)
            for number, residues in system.inventory.chains.items()
        }
        if len(traces) < 2:
            return
        numbers = list(traces)
        anchor_in_words = "the other chains"
        if len(traces) == 2:
            # Each of two chains mirrors the other's motion, so the larger one is only the anchor.
            numbers.remove(max(numbers, key=lambda number: (len(traces[number]), -number)))
            anchor_in_words = "the other chain"

        for number in numbers:
            body = traces[number]
            anchor = np.concatenate([trace for other, trace in traces.items() if other != number])
            is_domain = any(_are_alike(body, domain) for domain in system.domains)
            if is_domain or not layout.defines_orientation(anchor):
                continue
            target = FitTarget(
                name=f"chain {layout.chain_names[number]}",
                body=body,
                anchor=anchor,
                anchor_in_words=anchor_in_words,
                batch=LARGE_BODIES,
                body_may_lack_atoms=True,
                anchor_may_lack_atoms=True,
            )
            yield SurveyPart.of(target)


def _are_alike(chain: Ints, domain: Ints) -> bool:
    n_in_both = len(np.intersect1d(chain, domain))
    return n_in_both > _SHARE_SAME_AS_DOMAIN * len(np.union1d(chain, domain))


KIND = ChainKind()
