"""Read XTC files, the compressed trajectories of GROMACS."""
