"""Finding the rigid parts of molecules, and the anchor against which each part is measured."""
