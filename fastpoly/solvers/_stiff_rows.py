"""Rows that are far larger than their neighbours, as on the tiny faces of Voronoi cells and in slivers.

The round-off of their stiffness can exceed a small mass term. A few local fields without curl then have an
energy of either sign, and an iteration breaks down on them. Yet they hardly show in the solution, which the
other rows determine well. So the solver raises the diagonal above that round-off, and refines the result.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array

from fastpoly._arrays import Array
from fastpoly._linalg import ROUNDOFF, as_csr

#: A row is stiff if it exceeds one that it is coupled to by this factor.
_STIFF = 100.0


def capped_scales(matrix: csr_array, scales: Array) -> Array | None:
    """Return the rows' sizes with those of stiff rows cut down, or None if no row is stiff."""
    rows = np.flatnonzero(np.diff(matrix.indptr))
    caps, sizes = np.full(len(scales), np.inf), np.where(scales > 0, scales, np.inf)
    caps[rows] = np.minimum.reduceat(sizes[matrix.indices], matrix.indptr[rows])
    is_stiff = scales > _STIFF * caps
    return np.where(is_stiff, caps, scales) if is_stiff.any() else None


def stiffened(matrix: csr_array) -> csr_array:
    """Return the matrix with a diagonal so much larger that no energy is mere round-off."""
    return as_csr(matrix + diags_array(2 * ROUNDOFF * matrix.diagonal()))
