"""The walks over a graph of bonds give what scipy's give."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from mda_quat.molecules import topology
from mda_quat.molecules.topology import spanning_forest

N_ATOMS = 24
ATOMS = st.integers(0, N_ATOMS - 1)
BONDS = st.lists(st.tuples(ATOMS, ATOMS), max_size=50).map(
    lambda pairs: np.array(pairs, dtype=np.intp).reshape(-1, 2)
)


def sparse(size, pairs):
    return coo_array((np.ones(len(pairs)), tuple(pairs.T.astype(np.int32))), (size, size)).tocsr()


@given(BONDS)
def test_components(pairs):
    expected = connected_components(sparse(N_ATOMS, pairs), directed=False)[1]
    assert_array_equal(topology.connected_components(N_ATOMS, pairs), expected)


@given(BONDS, st.lists(ATOMS, min_size=1, max_size=4))
def test_spanning_forest(pairs, roots):
    rooted = sparse(N_ATOMS + 1, np.vstack([pairs, [(N_ATOMS, root) for root in roots]]))
    expected, above = breadth_first_order(rooted, N_ATOMS, directed=False)
    order, parents = spanning_forest(N_ATOMS, pairs, np.array(roots))
    assert_array_equal(order, expected[1:])
    assert_array_equal(np.where(parents < 0, N_ATOMS, order[parents]), above[order])


@pytest.mark.parametrize("bond", [(0, 3), (-1, 2)])
def test_a_bond_to_no_atom_is_refused(bond):
    with pytest.raises(IndexError, match="atoms 0 to 2"):
        topology.connected_components(3, np.array([bond]))
    with pytest.raises(IndexError, match="atoms 0 to 2"):
        spanning_forest(3, np.array([bond]), np.array([0]))
