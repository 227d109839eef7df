"""From the measurements of several conditions to the differences that are findings."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mda_quat._caveats import Caveat, collecting
from mda_quat._errors import CannotAnalyseError
from mda_quat.stats.significance import holm_adjusted_p_values
from mda_quat.survey.describing import Descriptions, PartOfKind
from mda_quat.survey.differences import Difference
from mda_quat.survey.measuring import MeasuredSystem
from mda_quat.survey.model import PartRecord
from mda_quat.survey.parts import Target
from mda_quat.survey.pooling import PooledFrames, PooledTarget
from mda_quat.survey.ranking import Candidate, Highlight
from mda_quat.survey.system import SurveyedSystem

# A difference is significant if its p-value, allowing for the number of tests, is below this.
_SIGNIFICANCE_LEVEL = 0.05
# The text gives no p-value below this one.
_LEAST_P_VALUE_SHOWN = 0.001
# Each degree of turn adds this to a score, which is only enough to break a tie.
_SCORE_PER_DEGREE = 1e-6


class _ComparedTarget(NamedTuple):
    kind: str
    target: Target
    difference: Difference


def compare_parts(
    parts: Sequence[PartOfKind],
    system: SurveyedSystem,
    conditions: Mapping[str, Sequence[MeasuredSystem]],
) -> Descriptions:
    """Let each kind compare its targets, and return them with the most different first."""
    measured_systems = [measured for systems in conditions.values() for measured in systems]
    frames = PooledFrames.of(conditions)
    compared = []
    skipped = {}
    for kind, part in parts:
        for target in part.targets:
            # A pose in the laboratory shows only how each system happens to lie in its box.
            if target.anchor is None or target not in measured_systems[0].counterparts:
                continue
            try:
                with collecting():
                    difference = kind.compare(
                        PooledTarget(target, system, frames, measured_systems)
                    )
            except CannotAnalyseError as error:
                skipped[target.name] = str(error)
                continue
            if difference is not None:
                compared.append(_ComparedTarget(kind.name, target, difference))

    p_values = holm_adjusted_p_values(np.array([entry.difference.p_value for entry in compared]))
    order = sorted(range(len(compared)), key=lambda k: -compared[k].difference.size)
    candidates = [_as_candidate(compared[k], float(p_values[k]), len(compared)) for k in order]
    return Descriptions(candidates, skipped)


def judge_replicas(conditions: Mapping[str, Sequence[MeasuredSystem]]) -> list[Caveat]:
    """Return a caveat if some conditions have only one run."""
    without_replicas = [
        name
        for name, systems in conditions.items()
        if sum(measured.time.n_runs for measured in systems) < 2
    ]
    if not without_replicas:
        return []
    text = (
        f"There is only one run of {', '.join(without_replicas)}. A difference between single runs "
        "may come from motions slower than they are, and not from the conditions."
    )
    return [Caveat("survey.one_run", text, "Give replicas.")]


def _as_candidate(compared: _ComparedTarget, p_value: float, n_tests: int) -> Candidate:
    """Decide whether a difference is a finding. The `p_value` allows for the number of tests.

    Significant differences score above 1, and so rank before the untestable ones.
    """
    difference = compared.difference
    text = difference.text
    caveats = difference.caveats
    score = None
    if p_value < _SIGNIFICANCE_LEVEL and difference.picture is not None:
        score = 1 + difference.size + _SCORE_PER_DEGREE * difference.turn
        text += f" That is beyond chance ({_word_p_value(p_value)}, allowing for {n_tests} tests)."
    elif difference.is_untestable:
        score = difference.size / 2
        doubt = "It never changes within a run, so this may only show how each run was started."
        caveats += (Caveat("survey.untestable", doubt, "Run longer, or more replicas."),)

    record = PartRecord(
        kind=compared.kind,
        name=compared.target.name,
        text=text,
        numbers={**difference.numbers, "p_value": p_value, "difference": difference.size},
    )
    if score is None or difference.picture is None:
        return Candidate(record)
    highlight = Highlight(
        score=score,
        target=compared.target,
        caveats=caveats,
        picture=difference.picture,
        recipe=None,
    )
    return Candidate(record, highlight)


def _word_p_value(p_value: float) -> str:
    if p_value < _LEAST_P_VALUE_SHOWN:
        return f"p < {_LEAST_P_VALUE_SHOWN}"
    return f"p = {p_value:.2g}"
