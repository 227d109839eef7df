"""Periodic boundaries: making bodies whole, and placing them beside their anchor."""
