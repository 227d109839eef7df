"""The rotational diffusion of a body, and the correlation functions of its vectors."""
