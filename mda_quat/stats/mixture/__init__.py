"""Gaussian mixtures of poses: the estimator, the search for their size, and their basins."""
