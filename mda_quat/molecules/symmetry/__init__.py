"""The molecular symmetry of bodies, in which only chemically equivalent atoms are exchanged."""
