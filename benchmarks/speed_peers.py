"""The compiled kernels' work, done as fast as we can do it in NumPy and SciPy."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist


def dense_scan(nodes, weights, centres, width):
    gaussians = cdist(centres, nodes, "sqeuclidean")
    gaussians *= -1 / width**2
    return np.exp(gaussians, out=gaussians) @ weights


def scipy_minima(cells, values, rings, min_depth, height):
    """The vertices, depths and basins of `_native.find_minima`, by the same algorithm.

    It is spared two duties: it takes the values to be distinct, and does not mark the edge.
    """
    order = np.argsort(values)
    rank = np.empty(len(values), np.int32)
    rank[order] = np.arange(len(values), dtype=np.int32)
    corners, levels = rank.take(cells.T), values[order]  # from here on, a vertex is its rank
    pits, catchment = _drain(corners, len(values))
    passes = _spanning_passes(corners, catchment, levels, len(pits))

    spills, parent = [levels[-1]] * len(pits), list(range(len(pits)))
    for level, a, b in passes:
        a, b = _root(parent, a), _root(parent, b)
        low, high = (a, b) if a < b else (b, a)
        spills[high], parent[high] = level, low
    depths = np.array(spills) - levels[pits]
    kept = np.flatnonzero((levels[pits] < 0) & (depths > min_depth))
    kept = kept[_are_bowls(cells, values, order[pits[kept]], rings)]

    owner = np.full(len(pits), -1)
    owner[kept] = np.arange(len(kept))
    rims = np.append(levels[pits[kept]] + height, -np.inf)
    basins = _absorb(owner.tolist(), passes, rims.tolist())[catchment[rank]]
    return order[pits[kept]], depths[kept], np.where(values <= rims[basins], basins, -1)


def _drain(corners, size):
    own = np.arange(size, dtype=np.int32)
    down, lowest = own.copy(), corners.min(axis=0)
    for corner in corners:
        np.minimum.at(down, corner, lowest)
    is_pit = down == own
    while not np.array_equal(further := down[down], down):
        down = further
    return np.flatnonzero(is_pit), (np.cumsum(is_pit, dtype=np.int32) - 1)[down]


def _spanning_passes(corners, catchment, levels, count):
    """The level and the two pits of each pass that joins two components, from the lowest up."""
    pits = catchment[corners]
    a, b, c = corners[:, (pits[0] != pits[1]) | (pits[1] != pits[2])]
    low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
    tops = np.concatenate([a + b + c - low - high, high])
    first, second = np.tile(catchment[low], 2), catchment[tops]
    pairs = np.minimum(first, second) * np.int64(count) + np.maximum(first, second)
    pairs, tops = np.divmod(np.sort((pairs * len(levels) + tops)[first != second]), len(levels))
    lowest = np.flatnonzero(np.diff(pairs, prepend=-1))
    graph = sparse.csr_array((tops[lowest], np.divmod(pairs[lowest], count)), (count, count))
    tree = minimum_spanning_tree(graph).tocoo()
    rising = np.argsort(tree.data, kind="stable")
    columns = levels[tree.data[rising].astype(int)], tree.row[rising], tree.col[rising]
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _are_bowls(cells, values, centres, rings):
    size = len(values)
    starts = np.arange(0, cells.size + 1, 3)
    of_cell = sparse.csr_array(
        (np.ones(cells.size, bool), cells.ravel(), starts), (len(cells), size)
    )
    of_vertex = of_cell.T.tocsr()
    seen = ring = sparse.eye_array(size, dtype=bool, format="csr")[centres]
    bowl, inner = np.ones(len(centres), bool), values[centres]
    for _ in range(rings):
        ring = (ring @ of_vertex @ of_cell) > seen
        seen = seen + ring
        mean = ring @ values / np.diff(ring.indptr)
        least = np.minimum.reduceat(values[ring.indices], ring.indptr[:-1])
        bowl &= (least > values[centres]) & (mean > inner)
        inner = mean
    return bowl


def _absorb(owner, passes, rims):
    parent = list(range(len(owner)))
    for level, a, b in passes:
        a, b = _root(parent, a), _root(parent, b)
        if owner[b] >= 0:
            a, b = b, a
        if owner[b] < 0 and (owner[a] < 0 or level <= rims[owner[a]]):
            parent[b] = a
    return np.array([owner[_root(parent, pit)] for pit in range(len(owner))])


def _root(parent, member):
    while parent[member] != member:
        parent[member] = member = parent[parent[member]]
    return member
