"""The reasons not to trust a division into rigid domains."""

from collections.abc import Iterator

from mda_quat._arrays import Ints
from mda_quat._caveats import Caveat, advise
from mda_quat.fitting.domains import CONTRAST_OVER_NOISE
from mda_quat.models.domains.model import DomainModel
from mda_quat.models.fit.checks import PARTS_IN_CONTACT


def judge_domains(
    model: DomainModel, *, flexible_domains: Ints, images_are_ambiguous: bool, is_steady: bool
) -> Iterator[Caveat]:
    """Yield the caveats of a division. It `is_steady` if both halves of the run agree on it."""
    if model.missing.any():
        frames = model.timeline.frames
        text = (
            f"Coordinates are missing or NaN in {model.missing.sum()} of {len(frames)} frames "
            f"(first at frame {frames[model.missing.argmax()]})."
        )
        remedy = advise("These [are flagged in results.missing, and |]were left out.")
        yield Caveat("domains.missing", text, remedy)
    if images_are_ambiguous:
        text = (
            "Making the atoms whole is ambiguous: parts lie about as close to each other's "
            "periodic images."
        )
        yield Caveat("domains.ambiguous_images", text, PARTS_IN_CONTACT)
    if flexible_domains.size:
        yield _describe_flexible(model, flexible_domains)
    if model.contrast < CONTRAST_OVER_NOISE:
        text = (
            f"Two of the {model.n_domains} domains move against each other only "
            f"{model.contrast:.1f} times as much as within themselves, so the border between them "
            "means little."
        )
        remedy = advise("Ask for fewer, or use [n_domains='auto'|--n-domains auto].")
        yield Caveat("domains.indistinct", text, remedy)
    elif not is_steady:
        text = (
            f"The two halves of the frames do not agree on these {model.n_domains} domains, so "
            "another run may give others."
        )
        yield Caveat("domains.unsteady", text, "Analyse a longer run.")


def _describe_flexible(model: DomainModel, domains: Ints) -> Caveat:
    numbers = ", ".join(str(domain) for domain in domains)
    subject = f"Domains {numbers} are" if len(domains) > 1 else f"Domain {numbers} is"
    largest = model.domain_fluctuations.diagonal()[domains].max()
    text = (
        f"{subject} not rigid: the distances within fluctuate by up to {largest:.1f} Å, over a "
        "fifth of their length."
    )
    remedy = "Do not fit such a part; leave it out, or ask for more domains."
    return Caveat("domains.flexible", text, remedy, bodies=tuple(domains.tolist()))
