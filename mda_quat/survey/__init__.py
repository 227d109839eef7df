"""The survey: finding the parts of a system, measuring them, and ranking what they do.

``pipeline.py`` has the steps in order. Each kind of finding is one file in ``kinds/``, and
``kind.py`` says what such a file gives. No other module knows which kinds there are.
"""
