"""Internal code that reads a trajectory, makes its bodies whole and prepares their references."""
