"""The results and parameters of `Survey`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from MDAnalysis.analysis.results import Results

from mda_quat.io.format1.layout import (
    Layout,
    Views,
    read_caveats,
    read_fields,
    read_origin,
    write_fields,
)
from mda_quat.poses.scenes import Scene
from mda_quat.running.origin import Fact
from mda_quat.survey.model import FindingRecord, PartRecord, SurveyModel, SurveyOptions
from mda_quat.survey.pictures import HistogramPicture, Picture, TimeCoursePicture
from mda_quat.trajectory.source import Source


class SurveyLayout(Layout[SurveyModel]):
    """The layout of a survey. Users see each finding as an object, and a file holds its fields."""

    def __init__(self, make_finding: Callable[..., object]) -> None:
        """`make_finding` is the public class `Finding`, which stands in a later layer."""
        self._make_finding = make_finding

    def results_of(self, model: SurveyModel) -> dict[str, Any]:
        """Return the findings, the parts, and the reasons for skipping some."""
        return {
            "findings": [
                self._make_finding(**_finding_fields(record)) for record in model.findings
            ],
            "parts": [Results(_part_fields(record)) for record in model.parts],
            "skipped": dict(model.skipped),
        }

    def parameters_of(self, model: SurveyModel) -> dict[str, Any]:
        """Return the arguments, and the facts on what the system holds."""
        return {**write_fields(model.options), "contents": [list(fact) for fact in model.contents]}

    def read(self, views: Views, source: Source) -> SurveyModel:
        """Return the survey behind some views."""
        results = views.results
        return SurveyModel(
            origin=read_origin(views),
            caveats=read_caveats(views),
            options=read_fields(SurveyOptions, views.parameters),
            contents=tuple(Fact(label, text) for label, text in views.parameters["contents"]),
            findings=tuple(read_finding(finding) for finding in results["findings"]),
            parts=tuple(read_fields(PartRecord, part) for part in results["parts"]),
            skipped=results["skipped"],
        )

    def to_file(self, views: Views) -> Views:
        """Return the views with the fields of each finding in the place of the object."""
        findings = [Results(vars(finding)) for finding in views.results["findings"]]
        return views._replace(results={**views.results, "findings": findings})

    def from_file(self, views: Views) -> Views:
        """Return the views with an object for each finding."""
        findings = [self._make_finding(**fields) for fields in views.results["findings"]]
        return views._replace(results={**views.results, "findings": findings})


def read_finding(finding: object) -> FindingRecord:
    """Return the record behind a public `Finding`."""
    fields = dict(vars(finding))
    fields["warnings"] = tuple(fields["warnings"])
    fields["shell_warnings"] = tuple(fields["_shell_warnings"])
    fields["picture"] = _read_picture(fields["_picture"])
    return read_fields(FindingRecord, fields)


def _part_fields(record: PartRecord) -> dict[str, Any]:
    numbers = {name: _writeable(value) for name, value in record.numbers.items()}
    return {"kind": record.kind, "name": record.name, "text": record.text, "numbers": numbers}


def _finding_fields(record: FindingRecord) -> dict[str, Any]:
    picture = _picture_fields(record.picture)
    return {
        **_part_fields(record),
        "atom_indices": _writeable(record.atom_indices),
        "warnings": list(record.warnings),
        "selection": record.selection,
        "anchor_selection": record.anchor_selection,
        "python": record.python,
        "command": record.command,
        "_picture": {name: _writeable(value) for name, value in picture.items()},
        "_shell_warnings": list(record.shell_warnings),
    }


def _picture_fields(picture: Picture) -> dict[str, Any]:
    scene = picture.scene
    fields: dict[str, Any] = {
        "strokes": scene.strokes,
        "colors": scene.colors,
        "pens": scene.pens,
        "legend": scene.legend,
        "of_states": scene.of_states,
    }
    if isinstance(picture, HistogramPicture):
        # Histograms are saved like a single curve that has no times.
        fields["times"] = None
        fields["titles"] = [picture.title]
        fields["values"] = picture.values[None]
        fields["labels"] = picture.conditions
    else:
        fields["times"] = picture.times
        fields["by_frame"] = picture.by_frame
        fields["assumed"] = picture.step_is_assumed
        fields["titles"] = picture.titles
        fields["values"] = picture.values
        fields["labels"] = picture.labels
    return fields


def _read_picture(fields: Mapping[str, Any]) -> Picture:
    scene = Scene(
        fields["strokes"], fields["colors"], fields["pens"], fields["legend"], fields["of_states"]
    )
    if fields["times"] is None:
        return HistogramPicture(
            scene=scene,
            title=fields["titles"][0],
            values=fields["values"][0],
            conditions=fields["labels"],
        )
    return TimeCoursePicture(
        scene=scene,
        times=fields["times"],
        by_frame=fields["by_frame"],
        step_is_assumed=fields["assumed"],
        titles=fields["titles"],
        values=fields["values"],
        labels=fields["labels"],
    )


def _writeable(value: Any) -> Any:
    """Return a copy of an array, which users may write to. All of a survey's arrays are small."""
    return value.copy() if isinstance(value, np.ndarray) else value
