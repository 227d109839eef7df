"""The series of poses, and all that is a function of it."""
