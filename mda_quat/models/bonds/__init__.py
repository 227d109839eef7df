"""The directions of bonds: their order parameters, correlation functions and NMR relaxation."""
