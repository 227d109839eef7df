"""Handle periodic boundaries: make bodies whole, and place them beside their anchor."""
