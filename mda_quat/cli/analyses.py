"""From the options of a command to its finished analysis."""

import shlex
from argparse import Namespace
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from MDAnalysis import AtomGroup, Universe

import mda_quat as mq
from mda_quat._caveats import Caveat, collecting
from mda_quat.cli import console, inputs
from mda_quat.cli.selections import select, select_named, select_within
from mda_quat.cli.values import one_or_all
from mda_quat.io.format1 import get_caveats, put_caveats
from mda_quat.io.index_file import IndexFile
from mda_quat.io.text import read_labels
from mda_quat.molecules.selections import make_bodies

_OF_STATES = ("n_states", "translation", "temperature")
_FITS = {
    "fit": ("OrientationFit", ()),
    "states": ("OrientationDistribution", _OF_STATES),
    "dynamics": ("RotationalDynamics", ("viscosity", "temperature")),
    "compare": ("OrientationFit", ()),  # of each condition
}
_OF_ANY_FIT = ("ref_frame", "weights", "compound", "symmetry", "anchor_symmetry")


@dataclass
class Job:
    """What every step of a command needs."""

    options: Namespace
    index: IndexFile | None
    scratch: Path  #: a folder for plain copies of the input
    typed: dict[str, Any]  #: the command, for the record
    store: Path | None = None  #: where the results go as they come
    caveats: list[Caveat] = field(default_factory=list)  #: on the input

    def analyse(self, conditions: dict[str, list[str]]) -> Any:
        """Return the analysis of the files of each condition, or of one that has no name."""
        if self.options.command == "survey":
            analysis = self._survey(conditions)
        elif self.options.command == "compare":
            analysis = self._compare(conditions)
        else:
            return self._of_files(conditions[""])
        if len(conditions) > 1:
            names = [file for files in conditions.values() for file in files]
            self._sign(analysis, {"topology": None, "trajectories": names})
        return analysis

    def atoms(self, universe: Universe, text: str, option: str = "--select") -> AtomGroup:
        """Return the atoms of a selection or a group."""
        return select(universe, text, self.index, option)

    def one_selection(self, universe: Universe, what: str) -> AtomGroup:
        """Return the atoms of a command that takes one ``--select``; all if there is none."""
        texts = self.options.select or ["all"]
        if len(texts) > 1:
            raise ValueError(f'{what} takes one --select, got {len(texts)}. Join them with "or".')
        return self.atoms(universe, texts[0])

    def common(self) -> dict[str, Any]:
        """Return the arguments that all analyses take."""
        arguments = {"unwrap": not self.options.no_unwrap, "dt": self.options.dt}
        if getattr(self.options, "runs", None):
            arguments["runs"] = read_labels(self.options.runs)
        return arguments

    def _load(self, files: list[str]) -> Universe:
        formats = self.options.format, self.options.topology_format
        universe = inputs.load_universe(self.scratch, files[0], files[1:], *formats)
        if len(files) == len(universe.trajectory) == 1 and not reference_file(self.options):
            text = f"{files[0]} holds one frame, and no trajectory was given, so nothing moves."
            remedy = f"Give the trajectory after it{inputs.such_as(files[0])}."
            if self.options.command in ("dynamics", "domains"):
                raise ValueError(f"{text} {remedy}")
            self.caveats.append(Caveat("reading.one_frame", text, remedy))
        return universe

    def _of_files(self, files: list[str]) -> Any:
        universe, options = self._load(files), self.options
        if options.command == "domains":
            file = reference_file(options)
            arguments = {
                "reference": file and inputs.load_universe(self.scratch, file),
                "level": options.level,
            }
            atoms = self.one_selection(universe, "domains")
            analysis = mq.RigidDomains(atoms, options.n_domains, **arguments, **self.common())
        else:
            own = {"bonds": self._bonds, "map": self._map, "profile": self._profile}
            analysis = own.get(options.command, self._fit)(universe)
        return self._run(analysis, universe, files)

    def _run(self, analysis: Any, universe: Universe, files: list[str]) -> Any:
        options = self.options
        how = {"start": options.start, "stop": options.stop, "step": options.step}
        if options.begin is not None or options.end is not None:
            how = {"frames": inputs.frames_in_time(universe, options)}
        how |= {"store": self.store} if self.store else {}
        verbose = console.shows_progress() and not options.quiet
        # As they were typed, and not as their plain copies are called.
        analysis._amend = partial(
            self._sign, files={"topology": files[0], "trajectories": files[1:] or files[:1]}
        )
        return analysis.run(**how, verbose=verbose, n_workers=options.workers)

    def _sign(self, analysis: Any, files: dict[str, Any]) -> None:
        """Add what only the command knows."""
        analysis.parameters |= {"files": files, "command": self.typed}
        own = [*(self.index.caveats if self.index else []), *self.caveats]
        put_caveats(analysis, [*own, *get_caveats(analysis)])

    def _fit(self, universe: Universe) -> Any:
        options, (class_name, own) = self.options, _FITS[self.options.command]
        arguments = {name: getattr(options, name) for name in (*own, *_OF_ANY_FIT)}
        anchors = [
            select_named(universe, text, self.index, "--anchor") for text in options.anchors or ()
        ]
        groups = [atoms for _, atoms in anchors]
        arguments["anchor"] = (
            groups if len(groups) > 1 else _named(anchors, "anchor") if groups else None
        )
        if options.parts:
            with collecting() as caveats:
                parts = mq.find_parts(self.one_selection(universe, "--parts"), options.parts)
            self.caveats += caveats
            if not parts.bodies:
                raise ValueError(
                    f"--parts finds no {options.parts} among these atoms. Check --select."
                )
            body, arguments["anchor"] = parts.bodies, arguments["anchor"] or parts.anchors
        elif options.compound:
            body = self.one_selection(universe, "--compound")
        else:
            body = _named(
                [select_named(universe, text, self.index, "--select") for text in options.select]
            )
        return getattr(mq, class_name)(
            body, self._reference(universe), **arguments, **self.common()
        )

    def _reference(self, universe: Universe) -> Any:
        options, file = self.options, reference_file(self.options)
        source = options.reference if file is None else inputs.load_universe(self.scratch, file)
        if options.template is None:
            return source
        if options.reference == "average":
            raise ValueError("--template cannot be taken from the average. Give one or the other.")
        if file is None:
            return self.atoms(universe, options.template, "--template")
        # The index file numbers the atoms of the topology, not those of this structure.
        return select(source, options.template, None, f"In {file}, --template")

    def _against(self, universe: Universe) -> dict[str, Any]:
        """Return the arguments of an analysis that has one anchor, or none."""
        options, file = self.options, reference_file(self.options)
        return {
            "anchor": options.anchor and self.atoms(universe, options.anchor, "--anchor"),
            "reference": inputs.load_universe(self.scratch, file) if file else options.reference,
            "ref_frame": options.ref_frame,
        }

    def _bonds(self, universe: Universe) -> Any:
        options, within = self.options, self.one_selection(universe, "bonds")
        keyword = "name" if options.names else "type"
        first, second = (
            select_within(within, f"{keyword} {end}", f"--{keyword}s")
            for end in options.names or options.types
        )
        if options.field and not (options.anchor or (options.tau_c and not options.scale)):
            raise ValueError("--field needs to know the tumbling. Give --anchor, or --tau-c.")
        return mq.BondOrientations.bonded(first, second, **self._against(universe), **self.common())

    def _of_solvent(self, universe: Universe) -> dict[str, Any]:
        arguments = self.common()
        if not arguments.pop("unwrap"):
            raise ValueError("Solvent is always made whole. Leave out --no-unwrap.")
        solvent = self.one_selection(universe, self.options.command)
        return arguments | {"solvent": solvent, "place": self.options.place}

    def _map(self, universe: Universe) -> Any:
        grid = {key: getattr(self.options, key) for key in ("spacing", "center", "bulk_density")}
        grid["size"] = one_or_all(self.options.size)
        return mq.OrientationMap(**self._of_solvent(universe), **self._against(universe), **grid)

    def _profile(self, universe: Universe) -> Any:
        options = self.options
        around = options.around and self.atoms(universe, options.around, "--around")
        return mq.OrientationProfile(
            vector=one_or_all(options.vector),
            along=around or options.along or "z",
            bins=options.edges or options.bins or 50,
            center=options.center and self.atoms(universe, options.center, "--center"),
            distance=options.distance,
            dynamics=bool(options.shell),
            **self._of_solvent(universe),
        )

    def _compare(self, conditions: dict[str, list[str]]) -> Any:
        fits, universes = {}, []
        for name, files in conditions.items():
            if files[0].lower().endswith(".npz"):
                fits[name] = [mq.load(file) for file in files]
            else:
                universes.append(self._load(files))
                self._check_index(universes)
                fits[name] = [self._run(self._fit(universes[-1]), universes[-1], files)]
        return mq.compare(fits, **{key: getattr(self.options, key) for key in (*_OF_STATES, "dt")})

    def _survey(self, conditions: dict[str, list[str]]) -> Any:
        options, universes = self.options, [self._load(files) for files in conditions.values()]
        self._check_index(universes)
        if len(universes) > 1 and (options.begin is not None or options.end is not None):
            raise ValueError("A survey of conditions takes --start and --stop, and not -b or -e.")
        atoms = [self.one_selection(universe, "survey") for universe in universes]
        system = dict(zip(conditions, atoms, strict=True)) if len(atoms) > 1 else atoms[0]
        survey = mq.Survey(system, temperature=options.temperature or 300.0, **self.common())
        words = [
            word for name, files in conditions.items() for word in ["-c", name] * bool(name) + files
        ]
        for flag in ("format", "topology_format"):
            words += [f"--{flag.replace('_', '-')}", getattr(options, flag)] * bool(
                getattr(options, flag)
            )
        survey._typed_files = shlex.join(words + ["--runs", options.runs] * bool(options.runs))
        return self._run(survey, universes[0], next(iter(conditions.values())))

    def _check_index(self, universes: list[Universe]) -> None:
        if self.index and len({len(universe.atoms) for universe in universes}) > 1:
            raise ValueError(
                "One index file cannot number the atoms of unlike topologies. Use selections, or "
                'run "mda-quat fit" on each condition and compare the saved fits.'
            )


def reference_file(options: Namespace) -> str | None:
    """Return ``--reference``, if it names a file."""
    reference = getattr(options, "reference", None)
    return None if reference == "average" else reference


def _named(groups: list[tuple[str | None, AtomGroup]], what: str = "body") -> Any:
    """Return one or many bodies, of which the index groups keep their names."""
    names, atoms = zip(*groups, strict=True)
    return replace(
        make_bodies(list(atoms) if len(atoms) > 1 else atoms[0], name=what), given_names=names
    )
