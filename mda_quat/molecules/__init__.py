"""What a topology means: bodies, bonds, chains, pairing and symmetry."""
