"""The parts of a molecule that move as rigid bodies."""
