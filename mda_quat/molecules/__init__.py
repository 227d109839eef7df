"""The chemistry in a topology: bodies, bonds, chains, the pairing of atoms, and symmetry."""
