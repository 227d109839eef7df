"""Pairing the atoms of two structures: chains by sequence, ligands by their bonds."""
