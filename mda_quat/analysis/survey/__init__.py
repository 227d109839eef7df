"""The public classes of the survey. Its work is done in ``mda_quat/survey``."""
