"""Where solvent sits around a solute and how it points there, voxel by voxel."""
