"""GROMACS' compressed trajectories."""
