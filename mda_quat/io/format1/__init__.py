"""Between the models and their views: ``results`` and ``parameters``.

Users see these views, and a saved file of format 1 holds them. Only this package knows their
private keys, and that a lone body has no axis of its own.
"""
