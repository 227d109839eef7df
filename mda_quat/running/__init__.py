"""Running a measurement over the frames of a trajectory: here, in processes, or on a cluster."""
