"""The summary and the table of `OrientationProfile`."""

from mda_quat.models.profile.model import ProfileModel, ProfileOptions
from mda_quat.models.profile.shells import ShellCorrelation
from mda_quat.report.summary import Columns, Summary, describe_frames
from mda_quat.running.run_facts import describe_runs

_CAPTION = "The molecules in each layer, and how they point there. Bands are one standard error."


def summary(model: ProfileModel) -> Summary:
    """Return the summary of a profile."""
    options = model.options
    edges = model.edges
    director = f"+{options.along}" if options.along else "outward"
    extent = f"from {edges[0]:.1f} to {edges[-1]:.1f} Å"
    facts = [
        ("solvent", f"{options.solvent}, each at {_describe_place(options.place)}"),
        ("vector", f"{options.vector}, against the direction {director}"),
        describe_frames(model.timeline),
        *describe_runs(model.time),
        ("layers", f"{len(edges) - 1}, by {describe_layers(options)}, {extent}"),
    ]
    sentences = []
    for name, strongest in (("P1", model.strongest_p1()), ("P2", model.strongest_p2())):
        if strongest is None:
            facts.append((f"strongest {name}", "none well beyond the noise"))
            sentences.append(f"In no layer is {name} well beyond its noise.")
        else:
            text = f"{strongest.value:.3f} ± {strongest.error:.3f} at {strongest.position:.1f} Å"
            facts.append((f"strongest {name}", text))
            sentences.append(f"{name} is strongest in the layer with {text}.")
    sentences.append(
        f"P1 is 1 if all point {director} and -1 if all point against it; P2 is -0.5 if all lie "
        "across it."
    )
    return Summary(
        title="OrientationProfile",
        facts=facts,
        headline=f"Profile of {options.solvent}",
        paragraphs=[" ".join(sentences)],
        caption=_CAPTION,
    )


def columns(model: ProfileModel) -> Columns:
    """Return the table, which has a row for each layer."""
    return {
        "low_angstrom": model.edges[:-1],
        "high_angstrom": model.edges[1:],
        "count": model.counts,
        "count_error": model.count_errors,
        "p1": model.p1,
        "p1_error": model.p1_errors,
        "p2": model.p2,
        "p2_error": model.p2_errors,
    }


def shell_columns(first_order: ShellCorrelation, second_order: ShellCorrelation) -> Columns:
    """Return the correlation functions of a shell, with a row for each lag."""
    return {
        "lag_ps": first_order.lag_times,
        "c1": first_order.values,
        "c2": second_order.values,
        "n_pairs": first_order.n_pairs,
    }


def describe_layers(options: ProfileOptions) -> str:
    """Return the coordinate by which the layers are ordered, in words."""
    if options.along is None:
        if options.distance == "nearest":
            return "distance from the nearest atom of the group"
        return "distance from the centre of the group"
    if options.group:
        return f"{options.along} from the centre of the group"
    return options.along


def _describe_place(place: str | None) -> str:
    if place is None:
        return "the centre of its heavy atoms"
    if place == "mass":
        return "its centre of mass"
    return place
