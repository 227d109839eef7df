"""The analyses that need nothing but a group of atoms."""

import mda_quat as mq

KINDS = [
    mq.OrientationFit,
    mq.OrientationDistribution,
    mq.RotationalDynamics,
    mq.RigidDomains,
    mq.ResidueFrames,
]
