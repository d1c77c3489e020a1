"""Advection-diffusion and elasticity on tetrahedra, as NGSolve and scikit-fem take them."""

import itertools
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
    """One problem on one mesh, with compiled coefficients.

    Attributes:
        variants: The options to try. `split` gives each term a rule of its own, and `blocks` stores a
            vector's matrix in 3 by 3 blocks.
    """

    def __init__(self, problem: str, points: np.ndarray, cells: np.ndarray) -> None:
        self.mesh, self._is_vector = build_mesh(np.array(points), cells), problem == "elasticity"
        choices = itertools.product((False, True), (False, True) if self._is_vector else (False,))
        self.variants = [{"split": split, "blocks": blocks} for split, blocks in choices]

    def assemble(self, *, split: bool, blocks: bool) -> Any:
        """Make the space and the matrix."""
        with ng.TaskManager():
            if self._is_vector:
                space = ng.H1(self.mesh, order=1, dim=3) if blocks else ng.VectorH1(self.mesh, order=1)
                a, b = (ng.Sym(ng.Grad(each)) for each in space.TnT())
                terms = [2 * MU * ng.InnerProduct(a, b), LAMBDA * ng.Trace(a) * ng.Trace(b)]
            else:
                space = ng.H1(self.mesh, order=1)
                u, v = space.TnT()
                terms = [DIFFUSIVITY * ng.grad(u) * ng.grad(v), ng.CF((ng.z, ng.y, ng.x)) * ng.grad(u) * v]
            form = ng.BilinearForm(space, symmetric=self._is_vector)
            # Its own rule for advection has one point, which is not exact for this wind.
            rule = {} if self._is_vector else {ng.TET: ng.IntegrationRule(ng.TET, 2)}
            if split:
                form += terms[0].Compile() * ng.dx + terms[1].Compile() * ng.dx(intrules=rule)
            else:
                form += (terms[0] + terms[1]).Compile() * ng.dx(intrules=rule)
        return self.refill(form)

    def refill(self, form: Any) -> Any:
        """Assemble into the form's matrix, which the first call makes."""
        with ng.TaskManager():
            return form.Assemble()

    def product(self, form: Any, x: np.ndarray) -> np.ndarray:
        """Return the matrix times x, both in our numbering."""
        width = 3 if isinstance(form.space, ng.VectorH1) else 1
        vector = form.mat.CreateRowVector()
        vector.FV().NumPy()[:] = x.reshape(-1, width).T.ravel()
        return (form.mat * vector).Evaluate().FV().NumPy().reshape(width, -1).T.ravel().copy()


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
