"""Reading meshes, and writing them with their fields."""

from fastpoly.io._atomic import PathLike as PathLike
from fastpoly.io._atomic import atomic_write as atomic_write
from fastpoly.io._atomic import check_writable as check_writable
from fastpoly.io._export import same_cells as same_cells
from fastpoly.io._numbers import KERNEL_FROM as KERNEL_FROM
from fastpoly.io._pyvista import to_pyvista
from fastpoly.io._read import read_mesh
from fastpoly.io._values import read_values as read_values
from fastpoly.io._write import attributes as attributes
from fastpoly.io._write import escaped as escaped
from fastpoly.io._write import grid_to_write as grid_to_write
from fastpoly.io._write import write_grid as write_grid
from fastpoly.io._write import write_vtu

__all__ = ["read_mesh", "to_pyvista", "write_vtu"]
