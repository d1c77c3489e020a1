"""TEAM problem 7: a racetrack coil drives eddy currents in an aluminium plate with a hole.

The measurements are those of the TEAM workshop, as tabulated in github.com/Raiden-Numerics/mufem.
"""

import numpy as np

import fastpoly as fp

# Grid lines in mm, on the edges of the plate and the coil. The coil's round corners become steps.
x = [-500, -100, -25, 0, 18, 45, 75, 94, 106, 119, 126, 144, 170, 215, 244, 269, 282, 294, 330, 450, 900]
y = [-500, -100, -25, 0, 18, 25, 50, 90, 126, 150, 175, 188, 200, 294, 400, 800]
z = [-500, -110, -25, 0, 12, 19, 29, 39, 49, 70, 110, 149, 230, 600]
mesh = fp.meshes.tensor(*(np.divide(lines, 1000) for lines in (x, y, z)))
plan, height = 1000 * mesh.cell_centroids[:, :2], 1000 * mesh.cell_centroids[:, 2]
from_core = np.linalg.norm(np.maximum(abs(plan - [194, 100]) - 50, 0), axis=1)
outline = (abs(plan - 147) < 147).all(axis=1) & (abs(plan - 72) > 54).any(axis=1)
mesh = mesh.with_regions(
    {
        "winding": (abs(from_core - 37.5) < 12.5) & (abs(height - 99) < 50),
        "plate": outline & (abs(height - 9.5) < 9.5),
    }
)

coil = fp.Coil(mesh, "winding", ampere_turns=2742, axis=(0, 0, 1))
probes = np.linspace([0, 0.072, 0.034], [0.288, 0.072, 0.034], 17)  # the line A1-B1
aluminium, Bz, loss = {"plate": 3.526e7, ...: 0}, {}, {}
for hertz in (50, 200):
    result = fp.solve_magnetics(
        mesh, coils=[coil], frequency=hertz, conductivity=aluminium, order=2, rtol=1e-4
    )
    Bz[hertz], loss[hertz] = 1e4 * result.B(probes)[:, 2], result.loss("plate")

# Bz in gauss at the probes, when the current peaks and a quarter of a period later.
tables = {
    50: """-4.9 -17.88 -22.13 -20.19 -15.67 0.36 43.64 78.11 71.55 60.44 53.91 52.62 53.81 56.91 59.24 52.78
        27.61  -1.16 2.84 4.15 4 3.07 2.31 1.89 4.97 12.61 14.15 13.04 12.4 12.05 12.27 12.66 9.96 2.36""",
    200: """-3.63 -18.46 -23.62 -21.59 -16.09 0.23 44.35 75.53 63.42 53.2 48.66 47.31 48.31 51.26 53.61 46.11
        24.96  -1.38 1.2 2.15 1.63 1.1 0.27 -2.28 -1.4 4.17 3.94 4.86 4.09 3.69 4.6 3.48 4.1 0.98""",
}
measured = {
    hertz: [1, -1j] @ np.array(table.split(), float).reshape(2, -1) for hertz, table in tables.items()
}
for hertz, values in measured.items():
    peak, later = (np.sqrt(np.mean(part(Bz[hertz] - values) ** 2)) for part in (np.real, np.imag))
    print(f"{hertz} Hz: loss {loss[hertz]:.2f} W; Bz is off by {peak:.2f} G rms at 0°, {later:.2f} G at 90°")
