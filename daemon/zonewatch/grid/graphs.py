"""Which nodes a list of links joins."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from zonewatch.grid.arrays import Ints


def components(size: int, a: Ints, b: Ints) -> Ints:
    """Per node, the number of the group that the links from a to b join it to. The numbers count from 0."""
    graph = coo_array((np.ones(len(a)), (a, b)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.intp)
