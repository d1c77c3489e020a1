"""Unknowns between the parts and the whole mesh on rank 0, after `partition`."""

from typing import Any

import numpy as np

from fastpoly._arrays import Array
from fastpoly.distributed._decomposition import Decomposition
from fastpoly.spaces import Space


def _origins(parts: Decomposition, kind: type[Space], order: int) -> tuple[Array, list[Array], Array]:
    """Flag our owned DOFs. Give the whole mesh's entities for each block of DOFs, and the DOFs' signs."""
    numbering, subdomain = parts.numbering(kind, order)[0], parts.subdomain
    if numbering is None or subdomain is None or parts.whole is None:
        return np.empty(0, bool), [], np.empty(0, int)
    blocks = kind(parts.whole.local, order=order)._dofmap.blocks
    signs = np.ones(len(numbering.owned), int)
    for block in blocks:
        if block.declared.entity == "face" and block.declared.oriented:
            signs[block.on(np.flatnonzero(subdomain.turned))] = -1
    return numbering.owned, [subdomain.origins[block.declared.entity] for block in blocks], signs


def _dofs_on(space: Space, origins: list[Array]) -> Array:
    dofs = (
        block.on(entities).ravel() for block, entities in zip(space._dofmap.blocks, origins, strict=False)
    )
    return np.concatenate([np.empty(0, int), *dofs])


def gather_dofs(
    parts: Decomposition, kind: type[Space], order: int, dofs: Array | None, space: Space | None
) -> Array:
    """Return on rank 0 the unknowns of its `space`, which is on the whole mesh."""
    with parts.comm.guard():
        own, origins, signs = _origins(parts, kind, order)
        shares = parts.comm.gather((own, origins, signs if dofs is None else signs * dofs))
        if space is None:
            return np.empty(0)
        whole = np.zeros(space.n_dofs)
        for own, origins, values in shares:
            whole[_dofs_on(space, origins)[own]] = values[own]
        return whole


def scatter_load(
    parts: Decomposition, kind: type[Space], order: int, load: Any, space: Space | None
) -> Array | None:
    """Return this rank's share of a load vector that rank 0 has on its `space`."""
    with parts.comm.guard():
        own, origins, signs = _origins(parts, kind, order)
        wanted = parts.comm.gather(origins)
        values = parts.comm.scatter([] if space is None else [load[_dofs_on(space, each)] for each in wanted])
        return None if parts.whole is None else np.where(own, signs * values, 0)
