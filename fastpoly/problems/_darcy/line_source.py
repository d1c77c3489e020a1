"""The exact flow from a straight line source in uniform rock, with its images in nearby walls."""

import numpy as np

from fastpoly._arrays import Array, next_in_row, row_numbers
from fastpoly.mesh import Mesh

#: At most this many lines stand for a well and its images.
_MOST_LINES = 256


class LineSource:
    """A source of unit strength, in coordinates in which the rock is isotropic and the line is the last axis.

    Places across the line are complex numbers.

    Attributes:
        frame: The map from vectors to those coordinates. It keeps volumes.
        radius: That of the circle that stands for the bore, whose section is an ellipse there.
        lines: The places of the line, 0, and of its images.
    """

    def __init__(self, origin: Array, direction: Array | None, tensor: Array, radius: float) -> None:
        """`tensor` is a permeability of determinant 1. In 2D there is no `direction`."""
        values, vectors = np.linalg.eigh(tensor)
        self.origin, self.frame = origin, vectors / np.sqrt(values) @ vectors.T
        if direction is not None:
            axes = np.linalg.svd((self.frame @ direction)[None])[2][::-1]
            axes[0] *= np.sign(np.linalg.det(axes))
            self.frame = axes @ self.frame
        # Far away, an elliptic bore acts as a circle with the mean of its semi-axes.
        self.radius = radius * np.linalg.svd(self.frame[:2], compute_uv=False).mean()
        self.lines = np.zeros(1, complex)

    def coordinates(self, points: Array) -> tuple[Array, Array]:
        """Return the places of points across the line, and along it."""
        mapped = (points - self.origin) @ self.frame.T
        return mapped[:, 0] + 1j * mapped[:, 1], mapped[:, 2:].sum(axis=1)

    def reflect_in(self, mesh: Mesh, walls: Array, width: float, reach: float) -> None:
        """Add images, as far as `reach`, in those `walls` that run along the line and face it within `width`.

        Any images give an exact solution. Good ones leave nothing at the walls that the cells cannot resolve.
        """
        normals = mesh.face_normals[walls] @ np.linalg.inv(self.frame)
        across = normals[:, 0] + 1j * normals[:, 1]
        is_parallel = abs(across) > 0.98 * np.linalg.norm(normals, axis=1)
        across = across[is_parallel] / abs(across[is_parallel])
        feet = self.coordinates(mesh.face_centroids[walls[is_parallel]])[0] / across
        is_near = (feet.real > 0) & (feet.real < reach / 2) & (abs(feet.imag) < width)
        across, distances = across[is_near], feet.real[is_near]
        if not len(across):
            return
        # Walls come in up to two pairs, at right angles: the floor and the roof, say, and two sides.
        for normal in across[np.argmin(distances)] * np.array([1, 1j]):
            ahead, behind = (
                distances[(across / n).real > 0.9].min(initial=np.inf) for n in (normal, -normal)
            )
            if np.isfinite(ahead + behind):
                count = int(min(reach / (2 * (ahead + behind)) + 1, _MOST_LINES // 4))
                periods = 2 * (ahead + behind) * np.arange(-count, count + 1)
                shifts = np.append(periods, periods[:-1] + 2 * ahead)
            else:
                shifts = np.array([shift for shift in (0, 2 * ahead, -2 * behind) if np.isfinite(shift)])
            lines = (self.lines[:, None] + normal * shifts).ravel()
            self.lines = lines[np.argsort(abs(lines), kind="stable")[:_MOST_LINES]]
        # A wall may end, so that an image would lie in the rock.
        offsets = np.column_stack([self.lines.real, self.lines.imag]) @ np.linalg.inv(self.frame).T[:2]
        self.lines = self.lines[(mesh.locate(self.origin + offsets) < 0) | (self.lines == 0)]

    def pressure(self, points: Array) -> Array:
        """Return the pressure at points. At the origin it is that in the bore."""
        places = self.coordinates(points)[0]
        logs = (np.log(abs(places - line).clip(min=self.radius)) for line in self.lines)
        return -sum(logs, np.zeros(len(points))) / (2 * np.pi)

    def velocity(self, points: Array) -> Array:
        """Return the flux at points, which is zero in the bore."""
        offsets = self.coordinates(points)[0][:, None] - self.lines
        across = (offsets / np.where(abs(offsets) > self.radius, abs(offsets) ** 2, np.inf)).sum(axis=1)
        return np.column_stack([across.real, across.imag]) @ np.linalg.inv(self.frame).T[:2] / (2 * np.pi)

    def fluxes(self, mesh: Mesh) -> Array:
        """Return the flux through each face, exactly, even through those that the line pierces."""
        loops = mesh.face_vertices
        places, heights = self.coordinates(mesh.points[loops.values])
        if mesh.dim == 2:
            angles = (np.angle((places[1::2] - line) / (places[::2] - line)) for line in self.lines)
            return sum(angles, np.zeros(mesh.n_faces)) / (2 * np.pi)
        # The flux is ∫ dθ dz / 2π, which by Stokes's theorem is −∮ (z − z₀) dθ / 2π, if z₀ is the height at
        # which the line pierces the face.
        following, faces, starts = next_in_row(loops), row_numbers(loops), loops.offsets[:-1]
        heights = heights - heights[starts][faces]
        lowest, highest = np.minimum.reduceat(heights, starts), np.maximum.reduceat(heights, starts)
        normals = mesh.face_normals @ np.linalg.inv(self.frame)
        total = np.zeros(mesh.n_faces)
        for line in self.lines:
            tails = places - line
            steps = (places[following] - places) / tails
            logs = np.log(1 + steps)
            with np.errstate(divide="ignore", invalid="ignore"):
                moments = np.where(abs(steps) < 1e-5, steps / 2, -logs / steps).imag  # ∫ s dθ, s from 0 to 1
                pierced = (tails[starts] * (normals[:, 0] - 1j * normals[:, 1])).real / normals[:, 2]
            pierced = np.nan_to_num(pierced).clip(lowest, highest)
            sides = (heights - pierced[faces]) * logs.imag + (heights[following] - heights) * moments
            total -= np.add.reduceat(sides, starts)
        return total / (2 * np.pi)
