"""The results and parameters of `RigidDomains`."""

from typing import Any

from mda_quat.io.format1.layout import (
    Layout,
    Views,
    as_results,
    read_caveats,
    read_fields,
    read_origin,
    write_fields,
)
from mda_quat.models.domains.model import (
    DividedAtoms,
    DomainEvidence,
    DomainModel,
    DomainOptions,
    DomainStructure,
)
from mda_quat.trajectory.source import Source


class DomainLayout(Layout[DomainModel]):
    """The layout of rigid domains."""

    def results_of(self, model: DomainModel) -> dict[str, Any]:
        """Return the domains, as AtomGroups if there is a Universe, and all that describes them."""
        domains: list[Any] = model.domains
        if model.source.universe is not None:
            domains = [model.source.universe.atoms[indices] for indices in domains]
        results: dict[str, Any] = {
            "domains": domains,
            "n_domains": model.n_domains,
            "labels": model.labels,
            "fluctuations": model.fluctuations,
            "global_fluctuations": model.global_fluctuations,
            "domain_fluctuations": model.domain_fluctuations,
            "domain_angles": model.domain_angles,
            "divisions": model.divisions,
            "evidence": as_results(model.evidence),
            "missing": model.missing,
        }
        for name, labels in write_fields(model.atoms).items():
            results[f"atom_{name}"] = labels
        if model.structure is not None:
            results["_positions"] = model.structure.positions
            results["_points"] = model.structure.rows
        return results

    def parameters_of(self, model: DomainModel) -> dict[str, Any]:
        """Return the arguments."""
        return write_fields(model.options)

    def read(self, views: Views, source: Source) -> DomainModel:
        """Return the model. The first release saved no angles, divisions, chains or structure."""
        results = views.results
        structure = None
        if "_positions" in results:
            structure = DomainStructure(results["_positions"], results["_points"])
        atoms = DividedAtoms(
            indices=results["atom_indices"],
            names=results["atom_names"],
            resids=results["atom_resids"],
            resnames=results["atom_resnames"],
            segids=results["atom_segids"],
            chains=results.get("atom_chains", results["atom_segids"]),
        )
        return DomainModel(
            origin=read_origin(views),
            caveats=read_caveats(views),
            options=read_fields(DomainOptions, views.parameters),
            source=source,
            atoms=atoms,
            labels=results["labels"],
            fluctuations=results["fluctuations"],
            global_fluctuations=results["global_fluctuations"],
            domain_fluctuations=results["domain_fluctuations"],
            domain_angles=results.get("domain_angles"),
            divisions=results.get("divisions"),
            evidence=read_fields(DomainEvidence, results["evidence"]),
            missing=results["missing"],
            structure=structure,
        )
