"""Builds the cells' elements one after another, and integrates each while it is still in the cache."""

from typing import NamedTuple

from fastpoly_kernels._elements.loops import Loops, loops_of
from fastpoly_kernels._elements.macro import Macro
from fastpoly_kernels._elements.macro_integrals import Loads, Products, add_cell_matrix, fill_cell_load
from fastpoly_kernels._elements.quadratic_split.cell import whiten
from fastpoly_kernels._elements.quadratic_split.circulations import (
    CirculationWork,
    extend_into_cell,
    fill_circulation_rows,
    fill_traces,
)
from fastpoly_kernels._elements.quadratic_split.fluxes import FluxWork, fill_face_functions, fill_flux_rows
from fastpoly_kernels._elements.split.surface import Split, Surface, fill_nodes, fill_surface
from fastpoly_kernels._elements.split.whitney import SplitWork, fill_hats
from fastpoly_kernels._numba.jit import Flags, fast_kernel


class Circulations(NamedTuple):
    """What H(curl) and H1 need beyond H(div)."""

    is_scalar: bool
    tied: Flags  # (m, edges)
    work: CirculationWork


@fast_kernel
def sweep_cells(
    loops: Loops,
    split: Split,
    surface: Surface,
    basis: SplitWork,
    work: FluxWork,
    circulations: Circulations | None,
    macros: tuple[Macro, Macro],
    products: tuple[Products, Products],
    loads: Loads,
) -> None:
    """Build the element of H(div), or with `circulations` that of H(curl) or H1, on m cells.

    macros: that element, and the one that holds its derivatives. In H(div) and H1 they are the same. They
    share their geometry, and have room for all the cells or for one. products: a job for each. A job whose
    `out` is empty is left out.
    """
    (own, fluxes), apex = macros, macros[0].nodes.shape[1] - 1
    for i in range(len(split.apexes)):
        cell, at = loops_of(loops, i), min(i, len(own.nodes) - 1)
        counts, by_face = fill_surface(cell, split, i, surface), fluxes.coefficients[at]
        fill_nodes(surface, counts.nodes, split, i, own.nodes[at])
        own.counts[at] = counts.triangles
        for t in range(counts.triangles):
            corners, subcell = surface.triangles[t], own.subcells[at, t]
            subcell[0], subcell[1], subcell[2], subcell[3] = corners[0, 0], corners[2, 0], corners[1, 0], apex
        if circulations is not None:
            is_scalar, tied, room = circulations
            fill_traces(cell, surface, counts, tied[i], is_scalar, room, own.coefficients[at])
            fill_circulation_rows(surface, counts, is_scalar, own.rows[at], own.signs[at])
            by_face = by_face[: 0 if is_scalar else len(by_face)]
        whiten(surface, counts)
        volume = fill_hats(surface, counts.triangles, basis)
        if len(by_face):
            fill_face_functions(cell, surface, counts, volume, basis, work, by_face)
            fill_flux_rows(surface, counts, fluxes.rows[at], fluxes.signs[at])
        if circulations is not None:
            extend_into_cell(
                cell, surface, counts, volume, basis, by_face, circulations.work, own.coefficients[at]
            )
        for k in range(2):
            if len(products[k].out):
                add_cell_matrix(macros[k], at, products[k], i)
        for which in range(len(loads.out)):
            fill_cell_load(own, at, loads, i, which)
