"""The covering radius of a set of orientations, from its convex hull."""

import numpy as np
from scipy.spatial import ConvexHull


def hull_radius(q):
    """The largest empty cap is cut off by the facet that is nearest to the origin."""
    return 2 * np.arccos(-ConvexHull(np.vstack([q, -q])).equations[:, 4].max())
