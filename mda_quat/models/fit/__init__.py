"""The best-fit orientation of bodies in every frame."""
