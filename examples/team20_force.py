"""TEAM problem 20: the pull on the steel pole of a lifting magnet, as the steel saturates.

The curve and the forces (Takahashi and others, 1994) are as tabulated in github.com/Raiden-Numerics/mufem.
"""

import numpy as np

import fastpoly as fp

steel = fp.BHCurve(
    B=[0.025, 0.1, 0.2, 0.4, 0.7, 1.0, 1.2, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2.0, 2.1, 2.2, 2.3],
    H=[58, 153, 205, 255, 355, 555, 836, 1420, 2130, 3480, 5950, 10100, 15900, 26300, 42700, 84300, 135000],
)
measured = {980: 8.0, 3010: 53.8, 4520: 74.7, 5020: 79.7}  # newtons, by ampere-turns

# A quarter of the magnet, in mm. No flux crosses the planes of symmetry, which is the default on a boundary.
x = [0, 9, 12.5, 13.5, 19.5, 28, 37.5, 38.5, 63.5, 120]
y = [0, 3.5, 5, 7, 12.5, 19.5, 28, 37.5, 110]
z = [-60, 0, 19, 25, 26.5, 27.5, 31, 45, 80, 112, 123.3, 125, 127, 134, 150, 210]
mesh = fp.meshes.tensor(*(np.divide(lines, 1000) for lines in (x, y, z)))
X, Y, Z = 1000 * mesh.cell_centroids.T
from_core = np.hypot(np.maximum(X - 14.5, 0), np.maximum(Y - 14.5, 0))
window, slot = (X < 38.5) & (abs(Z - 75) < 50), (X < 13.5) & (Z > 125)
mesh = mesh.with_regions(
    {
        "winding": (abs(from_core - 14) < 9) & (abs(Z - 75) < 48.3),
        "pole": (X < 12.5) & (Y < 5) & (Z > 26.5) & (Z < 125),
        "yoke": (X < 63.5) & (Y < 12.5) & (abs(Z - 75) < 75) & ~window & ~slot,
    }
)

coil, iron = fp.Coil(mesh, "winding", ampere_turns=1), {"pole": steel, "yoke": steel, ...: 1}
forces, steps = {}, {}
for ampere_turns, force in measured.items():
    coils = [coil.with_ampere_turns(ampere_turns)]
    result = fp.solve_magnetics(mesh, coils=coils, relative_permeability=iron, order=2, rtol=1e-5)
    forces[ampere_turns], steps[ampere_turns] = -4 * result.force("pole")[2], result.newton_steps
    print(f"{ampere_turns} A: {forces[ampere_turns]:.1f} N, measured {force}; {result.newton_steps} steps")
