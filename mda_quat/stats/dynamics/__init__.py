"""Correlation functions, and the rotational diffusion tensor."""
