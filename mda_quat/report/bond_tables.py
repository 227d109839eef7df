"""The further tables that the command writes for `BondOrientations`."""

from collections.abc import Mapping

from mda_quat._arrays import Floats
from mda_quat.models.bonds.model import BondModel, BondOrder, Relaxation
from mda_quat.report.bonds import columns
from mda_quat.report.summary import Columns


def order_columns(order: BondOrder, by_leaflet: Mapping[str, BondOrder]) -> Columns:
    """Return the order parameters of each group of bonds, and P2 in each leaflet of a bilayer."""
    table = columns(order)
    for leaflet, in_leaflet in by_leaflet.items():
        table[f"p2_{leaflet}"] = in_leaflet.p2
        table[f"p2_{leaflet}_error"] = in_leaflet.p2_error
    return table


def nematic_columns(model: BondModel, order: Floats, directors: Floats) -> Columns:
    """Return the nematic order and its director, with a row for each frame."""
    timeline = model.timeline
    table: Columns = {"frame": timeline.frames, "time_ps": timeline.times, "order": order}
    for index, axis in enumerate("xyz"):
        table[f"director_{axis}"] = directors[:, index]
    return table


def correlation_columns(model: BondModel, lag_times: Floats, values: Floats) -> Columns:
    """Return the correlation functions, with a row for each lag and bond."""
    return {"lag_ps": lag_times[:, None], "bond": model.labels.names[None], "c2": values}


def relaxation_columns(model: BondModel, rates: Relaxation) -> Columns:
    """Return the NMR relaxation, with a row for each bond."""
    return {
        "bond": model.labels.names,
        "resid": rates.resids,
        "r1_per_s": rates.r1,
        "r2_per_s": rates.r2,
        "noe": rates.noe,
        "s2": rates.s2,
        "converged": rates.converged,
    }
