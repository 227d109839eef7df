"""The model of `OrientationDistribution`: the mean of each body, and the states that it visits.

``model.py`` has the types, and does not import scikit-learn. ``search.py`` has `find_states`.
"""
