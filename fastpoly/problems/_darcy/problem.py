"""The arguments of Darcy's problem, checked and integrated."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastpoly._arrays import distinct
from fastpoly._core import InputError
from fastpoly.mesh import Mesh
from fastpoly.problems._balance import Supply, require_balance
from fastpoly.problems._conditions import (
    Conditions,
    FaceValue,
    Pairs,
    essential_values,
    extra_load,
    face_values,
    faces_of,
)
from fastpoly.problems._darcy.condense import CondensedCells
from fastpoly.problems._darcy.face_system import SerialFaceSystem
from fastpoly.problems._darcy.hybrid import HybridSolver
from fastpoly.problems._darcy.masses import CellMasses
from fastpoly.problems._darcy.perforations import NO_WELLS, Perforations
from fastpoly.problems._darcy.periodic import PeriodicFaces
from fastpoly.problems._darcy.resistance import resistance_by_side, varies_on_faces
from fastpoly.problems._darcy.well_index import heads_along, perforate
from fastpoly.problems._darcy.wells import as_wells, controls_of, require_same_bores, well_results
from fastpoly.problems._estimates.darcy import DarcyData, estimate_darcy
from fastpoly.problems._options import SolveOptions
from fastpoly.problems._results import DarcyResult
from fastpoly.problems._thin_cells import Gather, ThinCells, alone, warn_of_thin_cells_at_second_order
from fastpoly.spaces import L2, Coefficient, Field, HDiv, as_coefficient, as_source, face_means
from fastpoly_kernels._numba.jit import Flags, Floats, Ints, Scalars

_STORED = (
    "pressure",
    "load",
    "gravity",
    "flux_allowed",
    "whole",
    "storage",
    "resistance",
    "pressure_faces",
    "wells",
)


class Integrals(NamedTuple):
    values: Scalars
    supply: Supply


class DarcyProblem:
    """Takes the arguments of `solve_darcy` that state the problem, and is then solved by a `HybridSolver`.

    Attributes:
        cells: The cells, condensed with these coefficients.
        outlets: The faces of given pressure, in rising order.
        periodic: The pairs of faces that are joined.
        fluxes, pressures: The two spaces.
    """

    order = 1
    #: What an estimate of the error needs. One rank's part has none, nor has a problem that was stored.
    _data: DarcyData | None = None

    def __init__(
        self,
        mesh: Mesh,
        *,
        permeability: Any,
        source: Any,
        pressure: Any,
        flux: Any,
        gravity: Any,
        storage: Any,
        resistance: Any,
        load: ArrayLike | None,
        coordinates: str,
        periodic: Pairs = None,
        wavevector: ArrayLike | None = None,
        wells: Any = None,
        reusable: bool = False,
        is_companion: bool = False,
        gather: Gather = alone,
    ) -> None:
        """A `reusable` problem keeps its cells' mass matrices, so that it can be updated and stored.

        A companion only serves an estimate, so it gives no warning about its own accuracy.
        """
        self.fluxes = HDiv(mesh, coordinates=coordinates, order=self.order)
        self.pressures = self.fluxes._sibling(L2)
        conditions = Conditions(mesh, periodic, wavevector)
        conditions.expect(pressure, flux)
        self.periodic = PeriodicFaces(
            mesh, conditions.expansion(self.fluxes if self.order == 1 else HDiv(mesh))
        )
        self._resistance: Scalars | None = resistance_by_side(mesh, resistance)
        pairs = np.append(self.periodic.sources, self.periodic.images)
        self._refuse_shut(pairs, "is periodic")
        outlets = conditions.values(pressure, "pressure")
        self._pressure_faces = np.sort(faces_of(outlets))
        self.outlets = self._pressure_faces[~self._is_shut(self._pressure_faces)]
        self._pressure = self._read_pressure(outlets)
        outflows = conditions.values(flux, "flux")
        self._flux = self._read_flux(outflows)
        self._flux_allowed = distinct(np.concatenate([conditions.closed_faces(), faces_of(outflows)]))
        self._whole = conditions.whole
        density = as_source(mesh, source, "source", vector=False)
        self._source = self._read_source(density)
        self._load = self._read_load(load)
        force = as_source(mesh, gravity, "gravity", vector=True)
        self._gravity = None if force.is_zero else self.fluxes.load(force)

        capacity = as_coefficient(mesh, storage, "storage", tensor=False)
        self._storage, resistivity = self._read_storage(capacity), self._read_permeability(permeability)
        if gather is alone:
            self._data = DarcyData(
                resistivity, capacity, density, force, outlets, outflows, self._resistance,
                conditions.periodicity, varies_on_faces(mesh, resistance),
            )  # fmt: skip
        self._masses: CellMasses | None = CellMasses.integrate(self.fluxes, resistivity)
        self._thin = ThinCells.of(self.fluxes, resistivity, gather)
        if self.order > 1 and not is_companion:
            warn_of_thin_cells_at_second_order(self.fluxes, gather)
        self._wells = as_wells(wells)
        perforations = self._perforate(resistivity)
        self._perforations = perforations._replace(heads=heads_along(mesh, self._wells, perforations, force))
        self._condense(reusable)

    def hybridise(self, options: SolveOptions) -> HybridSolver:
        """Set up the solver for one process."""
        system = SerialFaceSystem(self.cells, self.outlets, self.periodic, options)
        return HybridSolver(self.cells, system, self.outlets)

    def _condense(self, reusable: bool) -> None:
        masses, resistance = self._masses, np.empty(0) if self._resistance is None else self._resistance
        assert masses is not None
        is_watched = bool(self._thin) and not np.iscomplexobj(masses.values)
        if is_watched:
            self._thin.energies.reuse(masses.values)
        if reusable or is_watched:
            masses = masses._replace(values=masses.values.copy())
        if not reusable:
            self._masses = None
        self.cells = CondensedCells(self.fluxes, masses, self._storage, resistance, self._perforations)

    def updated(self, permeability: Any, storage: Any) -> "DarcyProblem":
        """Return a reusable problem with new coefficients, where they are not None."""
        problem = copy.copy(self)
        if storage is not None:
            capacity = as_coefficient(self.fluxes.mesh, storage, "storage", tensor=False)
            problem._storage = self._read_storage(capacity)
            problem._data = problem._data and problem._data._replace(storage=capacity)
        if permeability is not None:
            if self._resistance is None:
                raise InputError(
                    "this DarcySolver was pickled by fastpoly 0.1.0, which did not keep `resistance` apart "
                    "from `permeability`. Make a new one."
                )
            assert self._masses is not None
            resistivity = self._read_permeability(permeability)
            problem._data = problem._data and problem._data._replace(resistivity=resistivity)
            problem._thin = ThinCells.of(self.fluxes, resistivity)
            ratios = self._masses.ratios_to(resistivity)
            if ratios is not None and not np.iscomplexobj(ratios):
                problem._masses = self._masses.scaled(self.fluxes, resistivity, ratios)
                indices = self._perforations.indices / ratios[self._perforations.cells]
            else:
                problem._masses = CellMasses.integrate(self.fluxes, resistivity)
                indices = self._perforate(resistivity, self._perforations.places).indices
            problem._perforations = self._perforations._replace(indices=indices)
        problem._condense(reusable=True)
        return problem

    def to_state(self) -> dict[str, Any]:
        """Return the problem as arrays, in which the user's functions have been integrated."""
        state = {name: getattr(self, f"_{name}") for name in _STORED}
        for name, (values, supply) in (("flux", self._flux), ("source", self._source)):
            state[name] = values, supply.quadrature_error
        state["resistivity"] = self._thin.weights
        state["pairs"] = self.periodic.sources, self.periodic.images, self.periodic.phases
        assert self._masses is not None
        state["masses"], state["perforations"] = self._masses._asdict(), self._perforations._asdict()
        return state | {"space": self.fluxes, "outlets": self.outlets}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "DarcyProblem":
        problem, space = cls.__new__(cls), state["space"]
        problem.fluxes, problem.pressures = space, space._sibling(L2)
        problem.outlets, problem._masses = state["outlets"], CellMasses(**state["masses"])
        problem._perforations = Perforations(**state.get("perforations", NO_WELLS._asdict()))
        problem.periodic = PeriodicFaces.from_pairs(space.mesh, *state["pairs"])
        problem._thin = ThinCells(space, state.get("resistivity", np.empty((0, 1))))
        vars(problem).update({f"_{name}": state[name] for name in _STORED})
        problem._flux, problem._source = (
            Integrals(values, Supply.with_known_error(space, error))
            for values, error in (state["flux"], state["source"])
        )
        problem._condense(reusable=True)
        return problem

    @property
    def is_complex(self) -> bool:
        data = self.cells.storage, self._pressure, self._flux.values, self._source.values, self._load
        return any(np.iscomplexobj(each) for each in (*data, self._gravity) if each is not None)

    def solve(
        self,
        hybrid: HybridSolver,
        source: Any = None,
        load: Any = None,
        pressure: Any = None,
        flux: Any = None,
        wells: Any = None,
        guesses: Sequence[Scalars] = (),
        setup_seconds: float | None = None,
    ) -> tuple[DarcyResult, Scalars]:
        """Solve, with any of these values in place of the problem's own. Return the traces too."""
        mesh, density, changes = self.fluxes.mesh, self._source, dict[str, Any]()
        if source is not None:
            changes["source"] = as_source(mesh, source, "source", vector=False)
            density = self._read_source(changes["source"])
        rates = self._load if load is None else self._read_load(load)
        pressures, outflows = self._pressure, self._flux
        if pressure is not None:
            given = face_values(mesh, pressure, "pressure", self._whole, self._pressure_faces)
            _refuse_faces(mesh, np.setxor1d(faces_of(given), self._pressure_faces), "pressure")
            pressures, changes["pressures"] = self._read_pressure(given), given
        if flux is not None:
            given = face_values(mesh, flux, "flux", self._whole, self._flux_allowed)
            _refuse_faces(mesh, np.setdiff1d(faces_of(given), self._flux_allowed), "flux")
            outflows, changes["outflows"] = self._read_flux(given), given
        wells = self._wells if wells is None else as_wells(wells)
        require_same_bores(self._wells, wells)
        sources, controls, perforations = density.values + rates, controls_of(wells), self._perforations
        levels = hybrid.system.levels
        if levels.is_sealed.any():
            parts, owners = levels.parts, mesh.face_cells[mesh.boundary_faces, 0]
            n, leaving = mesh.n_cells, outflows.values[: len(owners)]  # at order 2, moments follow these
            net = parts.sums(sources[:n]) - parts.sums(leaving, owners)
            gross = parts.sums((abs(density.values) + abs(rates))[:n]) + parts.sums(abs(leaving), owners)
            net = net + parts.sums(controls, perforations.first_cells)  # a sealed part's wells all have rates
            gross = gross + parts.sums(abs(controls), perforations.first_cells)
            cure = (
                f"give `pressure` on some of its boundary{' or in a well' if wells else ''}, or a `storage`"
            )
            require_balance(parts, levels.is_sealed, net, gross, [density.supply, outflows.supply], cure)
        flow, info = hybrid.solve(sources, pressures, outflows.values, self._gravity, controls, guesses)
        if self._thin:
            # In a fluid at rest the flux is only the noise of the pressure's last digits.
            self._thin.check(flow.flux, "the flux", least_drop=1e-9 * abs(flow.pressure).max())
        fields = Field(self.fluxes, flow.flux), Field(self.pressures, flow.pressure)
        in_wells = well_results(wells, perforations, flow.rates, flow.traces[len(flow.traces) - len(wells) :])
        info = info if setup_seconds is None else replace(info, setup_seconds=setup_seconds)
        result = DarcyResult(*fields, info, in_wells)
        if self._data is not None:
            estimator = partial(estimate_darcy, self._data._replace(**changes), rates, *fields, in_wells)
            result._estimated_by(estimator, self._data.periodicity)
        return result, flow.traces

    def companion_flux(self, pressures: list[FaceValue], scales: Scalars, inflows: list[FaceValue]) -> Field:
        """Solve with these pressures, times `scales` by face, and these inward fluxes. Nothing is checked."""
        given = (self._read_pressure(pressures).T * scales[self.outlets]).T
        hybrid = self.hybridise(SolveOptions(1e-8, 2000, "auto", False))
        flow, _ = hybrid.solve(self._source.values + self._load, given, -self._read_flux(inflows).values)
        return Field(self.fluxes, flow.flux)

    def _is_shut(self, faces: Ints) -> Flags:
        drops = self._resistance
        return np.isinf(drops[faces]) if drops is not None and len(drops) else np.zeros(len(faces), bool)

    def _refuse_shut(self, faces: Ints, what: str) -> None:
        if (shut := faces[self._is_shut(faces)]).size:
            face = self.fluxes.mesh.face_parent[shut[0]]
            raise InputError(
                f"`resistance` is infinite on face {face}, which {what}. Leave one of the two out."
            )

    def _perforate(self, resistivity: Coefficient, places: Floats = NO_WELLS.places) -> Perforations:
        if not self._wells:
            return NO_WELLS
        boundary = self.fluxes.mesh.boundary_faces
        is_crossed = self._flux.values.reshape(-1, len(boundary)).any(axis=0)
        walls = np.setdiff1d(self._flux_allowed, boundary[is_crossed])
        return perforate(self.fluxes, self._wells, resistivity, self.outlets, walls, places)

    def _read_permeability(self, value: Any) -> Coefficient:
        """Return its inverse."""
        return (
            as_coefficient(self.fluxes.mesh, value, "permeability", copy=False).positive_definite().inverse()
        )

    def _read_storage(self, value: Any) -> Scalars:
        """Return its integral over each cell."""
        mesh = self.fluxes.mesh
        capacity = as_coefficient(mesh, value, "storage", tensor=False).nonnegative()
        return capacity.cell_means()[:, 0] * mesh.cell_volumes

    def _read_load(self, load: Any) -> Scalars:
        """Take an assembled vector, or at any order a rate for each cell."""
        space, mesh = self.pressures, self.pressures.mesh
        if self.order > 1 and hasattr(load, "__len__") and len(load) == mesh.n_cells:
            return np.pad(extra_load(L2(mesh), load), (0, space.n_dofs - mesh.n_cells))
        return extra_load(space, load)

    def _read_source(self, value: Any) -> Integrals:
        source = as_source(self.fluxes.mesh, value, "source", vector=False)
        return Integrals(self.pressures.load(source), Supply(self.pressures, source))

    def _read_flux(self, given: list[FaceValue]) -> Integrals:
        """Return the flux through each boundary face."""
        outflows = essential_values(self.fluxes, given)[self.fluxes.mesh.boundary_faces]
        self._refuse_shut(self.fluxes.mesh.boundary_faces[outflows != 0], "has a `flux`")
        return Integrals(outflows, Supply(self.fluxes, given=given))

    def _read_pressure(self, given: list[FaceValue]) -> Scalars:
        """Return the mean pressure on each outlet."""
        means = np.concatenate([np.empty(0), *(face_means(self.fluxes.mesh, *each) for each in given)])
        return means[np.argsort(faces_of(given))][~self._is_shut(self._pressure_faces)]


def _refuse_faces(mesh: Mesh, faces: Ints, name: str) -> None:
    if len(faces):
        raise InputError(
            f"this `{name}` would change the kind of condition on face {mesh.face_parent[faces[0]]}. A solve "
            "takes new values only: name the same boundaries as at set-up, or make a new DarcySolver."
        )
