import numpy as np
import pytest

import mda_quat as mq
from tests.helpers import PHE_BACKBONE, RING
from tests.plot.drawn import fit_of
from tests.rotors import brownian


@pytest.fixture(scope="package")
def ring():
    select = mq.data.peptide().select_atoms
    return mq.OrientationFit(select(RING), anchor=select(PHE_BACKBONE), symmetry="auto").run()


@pytest.fixture(scope="package")
def rotamers(ring):
    return mq.OrientationDistribution.from_fit(ring, n_states=3)


@pytest.fixture(scope="package")
def tumbling():
    q, _ = brownian(np.random.default_rng(0), 2000, 20)
    return mq.RotationalDynamics.from_fit(fit_of(q), dt=2.0)
