"""Files: saved results, tables, structures and index groups."""
