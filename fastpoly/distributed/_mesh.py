"""How the mesh of one rank is joined to those of the others that have cells."""

from typing import cast

import numpy as np

from fastpoly._arrays import Array, take_rows
from fastpoly._core import MeshError
from fastpoly._dofs import DofMap
from fastpoly._elements import (
    Agreement,
    DofLayout,
    Entity,
    EntityDofs,
    faces_of_thin_cells,
    general_faces,
    split_cells,
    tied_diagonals,
)
from fastpoly.distributed._comm import Communicator
from fastpoly.distributed._joining import check_contact, check_faces, check_points, loop_keys, split_alike
from fastpoly.distributed._numbering import Numbering, SharedEntities
from fastpoly.distributed._subdomain import PartMesh, Subdomain, exposed_faces
from fastpoly.mesh import Mesh
from fastpoly.spaces import Space


class DistributedMesh:
    """The whole mesh, as one rank sees it.

    Attributes:
        comm: The ranks that have cells.
        local: This rank's mesh.
        cut: Its faces that have their second cell on another rank.
    """

    def __init__(self, comm: Communicator, mesh: Mesh, vertices: Array, faces: SharedEntities) -> None:
        self.comm, self.cut, self._vertices = comm, faces, vertices
        self.local = PartMesh._of(mesh, faces.entities)
        self._shared: dict[str, SharedEntities] = {"face": faces}
        self._numberings: dict[DofLayout, Numbering] = {}

    @classmethod
    def of_subdomain(cls, comm: Communicator, subdomain: Subdomain) -> "DistributedMesh":
        """Join the subdomains of one mesh, in which the two sides of a baffle are distinct faces."""
        exposed = exposed_faces(subdomain.mesh)
        faces = SharedEntities.match(comm, exposed, subdomain.origins["face"][exposed, None].astype(np.int64))
        whole = cls(comm, subdomain.mesh, subdomain.origins["vertex"].astype(np.int64), faces)
        whole._agree_on_element()
        return whole

    @classmethod
    def of_mesh(cls, comm: Communicator, mesh: Mesh, vertices: Array) -> "DistributedMesh":
        """Join meshes that were built apart."""
        if len(set(comm.allgather(mesh.dim))) > 1:
            raise MeshError("some parts are 2D and some 3D. Build them all in one way.")
        if mesh.dim == 3:
            mesh = split_alike(comm, mesh, vertices)
        exposed = exposed_faces(mesh)
        faces = SharedEntities.match(
            comm, exposed, loop_keys(take_rows(mesh.face_vertices, exposed), vertices)
        )
        whole = cls(comm, mesh, vertices, faces)
        check_points(whole.shared("vertex"), mesh, vertices)
        check_faces(faces, mesh, vertices)
        check_contact(comm, whole.local)
        whole._agree_on_names()
        whole._agree_on_element()
        return whole

    def numbering(self, space: Space) -> Numbering:
        """Return the global numbering of a space's DOFs."""
        return self._number(space._dofmap)

    def entity_numbering(self, entity: Entity) -> Numbering:
        """Return the global numbering of the vertices, or of the edges or faces with their directions."""
        layout = (EntityDofs(entity, 1, oriented=entity in ("edge", "face")),)
        return self._numberings.get(layout) or self._number(DofMap.number(self.local._arrays, layout))

    def trace_numbering(self, order: int) -> Numbering:
        """Return the global numbering of the moments of a pressure on the faces."""
        # In 2D the second moment follows the direction of its face.
        layout = (EntityDofs("face"), EntityDofs("face", self.local.dim - 1, self.local.dim == 2))[:order]
        return self._number(DofMap.number(self.local._arrays, layout))

    def shared(self, entity: Entity) -> SharedEntities:
        """Return the copies that other ranks have of our entities of one kind."""
        if entity not in self._shared:
            mesh, vertices, exposed = self.local, self._vertices, exposed_faces(self.local)
            if entity == "edge":
                entities = np.unique(take_rows(mesh.face_edges, exposed).values)
                keys = np.sort(vertices[mesh.edge_vertices[entities]], axis=1)
            elif entity == "vertex":
                entities = np.unique(take_rows(mesh.face_vertices, exposed).values)
                keys = vertices[entities, None]
            else:  # no cell is shared
                entities, keys = exposed[:0], vertices[:0, None]
            self._shared[entity] = SharedEntities.match(self.comm, entities, keys)
        return self._shared[entity]

    def _directions(self, declared: EntityDofs) -> Array:
        """Return ±1 for each copy: the way our entity runs, by a rule that all ranks share."""
        shared = self.shared(declared.entity)
        if not declared.oriented:
            return np.ones(len(shared.entities), int)
        if declared.entity == "face":  # each rank's normal leaves its own cell
            return np.where(shared.is_lower, -1, 1)
        tails, heads = self._vertices[self.local.edge_vertices[shared.entities]].T
        return np.where(tails < heads, 1, -1)

    def _number(self, dofmap: DofMap) -> Numbering:
        """A DOF is shared with the ranks that share its entity."""
        layout = tuple(block.declared for block in dofmap.blocks)
        if layout not in self._numberings:
            copies = []
            for block in dofmap.blocks:
                shared = self.shared(block.declared.entity)
                by_entity = np.stack([shared.ranks, self._directions(block.declared)])
                by_dof = by_entity.repeat(block.declared.per_entity, axis=1)
                copies.append(np.vstack([block.on(shared.entities).ravel(), by_dof]))
            table = np.hstack(copies)
            dofs, ranks, directions = table[:, np.argsort(table[1], kind="stable")]
            self._numberings[layout] = Numbering(
                SharedEntities(self.comm, dofs, ranks), dofmap.size, directions
            )
        return self._numberings[layout]

    def _agree_on_names(self) -> None:
        """Give every rank every name. A face on the cut keeps a name only if both sides give it."""
        mesh, cut, nothing = self.local, self.cut, np.empty(0, np.intp)
        everyones = self.comm.allgather((list(mesh.boundaries), list(mesh.regions)))
        boundaries = {}
        for name in dict.fromkeys(name for names, _ in everyones for name in names):
            faces = mesh.boundaries.get(name, nothing)
            boundaries[name] = np.setdiff1d(faces, cut.entities[~cut.exchange(np.isin(cut.entities, faces))])
        regions = {name: mesh.regions.get(name, nothing) for _, names in everyones for name in names}
        self.local = cast(PartMesh, mesh._with(boundaries=boundaries, regions=regions))

    def _agree_on_element(self) -> None:
        """Give each cell the element that it has in the whole mesh. In 2D each cell chooses for itself."""
        mesh, cut = self.local, self.cut
        if mesh.dim == 2:
            return
        cells, is_general = mesh.face_cells[cut.entities, 0], general_faces(mesh._arrays, cut.entities)
        is_split, before = split_cells(mesh._arrays), -1
        while self.comm.any(is_split.sum() > before):
            before = is_split.sum()
            is_split[cells[is_general & cut.exchange(is_split[cells])]] = True
            if is_split.sum() > before:
                is_split = split_cells(mesh._arrays, is_split)
        tied = tied_diagonals(mesh)
        tied = self.shared("edge").reduce(tied if len(tied) else np.zeros(mesh.n_edges, bool), np.logical_and)
        mesh._agreement = Agreement(is_split, tied, cut.reduce(faces_of_thin_cells(mesh), np.logical_or))
