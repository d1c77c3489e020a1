"""The S-parameters of a dielectric slab in a WR-90 waveguide, which ends in an absorbing layer."""

import numpy as np
from scipy.constants import speed_of_light

import fastpoly as fp

width, height, thickness, slab = 0.02286, 0.01016, 0.01, 2.55
mesh = fp.meshes.boxes((6, 1, 30), bounds=[(0, width), (0, height), (0, 0.06)])
mesh = mesh.with_boundaries({"behind": mesh.face_centroids[:, 2].round(9) == 0.03})
z = mesh.cell_centroids[:, 2]
permittivity = np.where(abs(z - 0.015) < thickness / 2, slab, 1.0)
# Beyond z = 0.03 space is stretched by a complex factor, so that waves enter freely and die away.
s = 1 - 6j * np.clip((z - 0.03) / 0.03, 0, 1) ** 2
stretch = np.column_stack([s, s, 1 / s])


def mode(x):
    return np.sin(np.pi * x[:, :1] / width) * [0, 1, 0]


S, exact = {}, {}
for gigahertz in (8.2, 10.0, 12.4):
    k = 2e9 * np.pi * gigahertz / speed_of_light
    guided, inside = np.sqrt(np.array([1, slab]) * k**2 - (np.pi / width) ** 2)
    # The port sends the mode in, and lets what comes back pass out.
    port = {"zmin": (1j * guided, lambda x, guided=guided: 2j * guided * mode(x))}
    beta = -(k**2) * permittivity[:, None] * stretch
    E = fp.solve_maxwell(mesh, alpha=1 / stretch, beta=beta, impedance=port, order=2).field
    front, back = (E.space.boundary_load(mode, on=on) @ E.dofs for on in ("zmin", "behind"))
    S[gigahertz] = abs(np.array([front, back]) / (width * height / 2) - [1, 0])

    # A section of transmission line.
    r, delay = (guided - inside) / (guided + inside), np.exp(-2j * inside * thickness)
    exact[gigahertz] = abs(np.array([r * (1 - delay), 1 - r**2]) / (1 - r**2 * delay))
    print(f"{gigahertz} GHz: |S11|, |S21| = {S[gigahertz].round(4)}, exact {exact[gigahertz].round(4)}")
