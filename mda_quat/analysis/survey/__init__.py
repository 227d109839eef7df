"""Surveying a whole simulation: `Survey`, its passes over the trajectory, and its findings."""
