"""The model of `Comparison`: the states that conditions share, and how the conditions differ.

``model.py`` has the types, and does not import scikit-learn. ``conditions.py`` computes the model.
"""
