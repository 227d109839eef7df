"""How solvent points across an interface or around some atoms, layer by layer."""
