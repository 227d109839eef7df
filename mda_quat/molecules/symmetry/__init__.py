"""The symmetry of bodies as molecules: only atoms that are chemically alike may trade places."""
