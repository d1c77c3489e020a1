"""Exact solutions of diffusion problems, against which estimates of the error are judged."""

import numpy as np

import fastpoly as fp


class Wave:
    """u = sin(k·x + phase) + ½ cos(l·x), with the flux −K ∇u for K = tensor × (1 + slope·x)."""

    def __init__(self, k, other, tensor=None, slope=None, origin=0.0):
        self.k, self.other, self.origin = np.array(k, float), np.array(other, float), origin
        self.tensor = np.eye(len(k)) if tensor is None else np.array(tensor, float)
        self.slope = np.zeros(len(k)) if slope is None else np.array(slope, float)
        self.conductivity = (
            self.tensor if slope is None else lambda x: self._factor(x)[:, None, None] * self.tensor
        )

    def _factor(self, x):
        return 1 + (x - self.origin) @ self.slope

    def _angles(self, x):
        return (x - self.origin) @ self.k + 0.3, (x - self.origin) @ self.other

    def u(self, x):
        a, b = self._angles(x)
        return np.sin(a) + np.cos(b) / 2

    def gradient(self, x):
        a, b = self._angles(x)
        return np.cos(a)[:, None] * self.k - np.sin(b)[:, None] * self.other / 2

    def flux(self, x):
        return -self._factor(x)[:, None] * self.gradient(x) @ self.tensor

    def source(self, x):
        (a, b), k, other = self._angles(x), self.k, self.other
        curved = np.sin(a) * (k @ self.tensor @ k) + np.cos(b) * (other @ self.tensor @ other) / 2
        return self._factor(x) * curved - self.gradient(x) @ self.tensor @ self.slope


def energy_error(result, flux, conductivity=1.0, degree=9):
    """Return ‖K^(−1/2) (q − q_h)‖ of a result of Darcy or Poisson, for a constant or a function K."""
    is_mixed = hasattr(result, "flux")
    field, total = result.flux if is_mixed else result.field.grad(), 0.0
    dim = field.space.mesh.dim
    for batch in field.space._basis.batches(degree):
        batch = batch.fresh()
        x, values = (
            batch.points.reshape(-1, dim),
            batch.field(field.space._sobolev, field.dofs).reshape(-1, dim, 1),
        )
        K = np.asarray(conductivity(x) if callable(conductivity) else [conductivity])
        K = K[:, None, None] * np.eye(dim) if K.ndim == 1 else K
        gap = flux(x)[:, :, None] - (values if is_mixed else -K @ values)
        total += batch.weights.ravel() @ (gap.conj() * (np.linalg.inv(K) @ gap)).sum(axis=(1, 2)).real
    return np.sqrt(total)


def l_shape(mesh):
    """Leave out the quadrant x > 0 > y of a mesh of (−1, 1)²."""
    return fp.meshes.submesh(mesh, lambda x: (x[:, 0] < 0) | (x[:, 1] > 0))


def _polar(x):
    return np.hypot(*x.T), np.arctan2(x[:, 1], x[:, 0]) % (2 * np.pi)


def corner_potential(x):
    r, angle = _polar(x)
    return r ** (2 / 3) * np.sin(2 * np.where(angle > 1.75 * np.pi, 0, angle) / 3)


def corner_flux(x):
    r, angle = _polar(x)
    return 2 / 3 * r[:, None] ** (-1 / 3) * np.column_stack([np.sin(angle / 3), -np.cos(angle / 3)])
