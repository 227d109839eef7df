"""One file for each kind of finding.

Each file defines a subclass of `mda_quat.survey.kind.Kind`, and an instance of it called ``KIND``.
The survey imports all the files of this folder, so a new kind needs no entry anywhere else.
"""
