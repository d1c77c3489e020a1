"""The four finite element spaces, their fields, and the element on a single cell."""

from fastpoly._version_1 import serve_old_paths
from fastpoly.spaces._backend import Tabulation as Tabulation
from fastpoly.spaces._coefficients import Coefficient as Coefficient
from fastpoly.spaces._coefficients import as_coefficient as as_coefficient
from fastpoly.spaces._coefficients import is_positive as is_positive
from fastpoly.spaces._de_rham import H1, L2, HCurl, HDiv
from fastpoly.spaces._derived import DerivedField
from fastpoly.spaces._derived import labels_of as labels_of
from fastpoly.spaces._element import Element
from fastpoly.spaces._evaluation import same_mesh as same_mesh
from fastpoly.spaces._face_arrays import FaceArray as FaceArray
from fastpoly.spaces._field import Field
from fastpoly.spaces._field_base import FieldBase as FieldBase
from fastpoly.spaces._integrals import by_vertex_count as by_vertex_count
from fastpoly.spaces._integrals import face_fans as face_fans
from fastpoly.spaces._integrals import face_integrals as face_integrals
from fastpoly.spaces._integrals import face_rule as face_rule
from fastpoly.spaces._recovery import RecoveredField
from fastpoly.spaces._samplers import ByRegion as ByRegion
from fastpoly.spaces._samplers import FieldSampler as FieldSampler
from fastpoly.spaces._samplers import Sampler as Sampler
from fastpoly.spaces._samplers import Table as Table
from fastpoly.spaces._samplers import cell_sampler as cell_sampler
from fastpoly.spaces._samplers import face_sampler as face_sampler
from fastpoly.spaces._samplers import holds_field as holds_field
from fastpoly.spaces._sources import Source as Source
from fastpoly.spaces._sources import as_source as as_source
from fastpoly.spaces._sources import boundary_pieces as boundary_pieces
from fastpoly.spaces._sources import face_means as face_means
from fastpoly.spaces._space import Names as Names
from fastpoly.spaces._space import Space as Space

__all__ = ["H1", "L2", "DerivedField", "Element", "Field", "HCurl", "HDiv", "RecoveredField"]

serve_old_paths(__name__)
