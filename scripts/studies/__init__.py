"""The studies that ``measure_coverage`` runs. Each yields the rows of a table."""
