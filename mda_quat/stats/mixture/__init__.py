"""Gaussian mixtures of poses: the estimator, the search for its size, and its basins."""
