"""Advection-diffusion and elasticity on tetrahedra, as NGSolve and scikit-fem take them."""

import shutil
from collections.abc import Callable
from typing import Any

import ngsolve as ng
import numpy as np
import skfem
from skfem.helpers import dot, grad
from skfem.models.elasticity import linear_elasticity

from bench.peer_ngsolve import build_mesh
from bench.settings import THREADS

DIFFUSIVITY, MU, LAMBDA = 1e-3, 2.0, 3.0


class NGSolve:
    """One problem on one mesh. Its space is made, and its integrand compiled, before anything is timed."""

    def __init__(self, problem: str, points: np.ndarray, cells: np.ndarray) -> None:
        mesh, self._is_symmetric = build_mesh(np.array(points), cells), problem == "elasticity"
        self.has_compiler = shutil.which("c++") is not None
        if problem == "elasticity":
            # Blocks of 3 by 3 are faster than those of `VectorH1`, and have our numbering.
            a, b = (ng.Sym(ng.Grad(each)) for each in ng.H1(mesh, order=1, dim=3).TnT())
            integrand = 2 * MU * ng.InnerProduct(a, b) + LAMBDA * ng.Trace(a) * ng.Trace(b)
            self._integrals = integrand.Compile(self.has_compiler, wait=True) * ng.dx
        else:
            u, v = ng.H1(mesh, order=1).TnT()
            # The first is compiled in the background, beside the second.
            diffusion = (DIFFUSIVITY * ng.grad(u) * ng.grad(v)).Compile(self.has_compiler)
            advection = (ng.CF((ng.z, ng.y, ng.x)) * ng.grad(u) * v).Compile(self.has_compiler, wait=True)
            # The default rule is slower, and not exact for this wind.
            exact = ng.dx(intrules={ng.TET: ng.IntegrationRule(ng.TET, 2)})
            self._integrals = diffusion * ng.dx + advection * exact

    def assemble(self) -> Any:
        """Make the pattern and the matrix."""
        return self.refill(ng.BilinearForm(self._integrals, symmetric=self._is_symmetric))

    def refill(self, form: Any) -> Any:
        """Assemble into the form's matrix, which the first call makes."""
        with ng.TaskManager():
            return form.Assemble()

    def product(self, form: Any, x: np.ndarray) -> np.ndarray:
        """Return the matrix times x."""
        vector = form.mat.CreateRowVector()
        vector.FV().NumPy()[:] = x
        return (form.mat * vector).Evaluate().FV().NumPy().copy()


def scikit_fem(problem: str, points: np.ndarray, cells: np.ndarray) -> Callable[[], Any]:
    """Return what makes the basis and the matrix, with the lowest rule that is exact."""
    mesh, is_vector = skfem.MeshTet(points.T.copy(), cells.T.copy()), problem == "elasticity"
    element = skfem.ElementVector(skfem.ElementTetP1()) if is_vector else skfem.ElementTetP1()
    skfem.Dofs(mesh, element)  # builds the topology, which is not to be timed

    def transport(u: Any, v: Any, w: Any) -> Any:
        return DIFFUSIVITY * dot(grad(u), grad(v)) + dot(w.x[::-1], grad(u)) * v

    form = skfem.BilinearForm(
        linear_elasticity(LAMBDA, MU).form if is_vector else transport, nthreads=THREADS
    )
    rule = {"quadrature": (np.full((3, 1), 0.25), np.array([1 / 6]))} if is_vector else {"intorder": 2}
    return lambda: form.assemble(skfem.Basis(mesh, element, **rule))
