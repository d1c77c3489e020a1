"""A marine survey: a dipole towed above the sea floor senses a thin, resistive reservoir. z is the depth."""

import numpy as np
from scipy.constants import mu_0

import fastpoly as fp

omega, depths, resistivities = np.pi, [0, 1000, 2000, 2100], np.array([1e8, 0.3, 1, 100, 1])


def padding(width, growth, count):
    return width * np.cumsum(growth ** np.arange(1.0, count + 1))


# The dipole lies along x, so a quarter of the earth is enough: x = 0 is a conductor, y = 0 a magnetic wall.
x = np.r_[0, 50:1750:100, 1900:6600:200, 6500 + padding(200, 3, 4)]
y = np.r_[0, padding(50, 1.7, 11)]
z = np.r_[-padding(200, 4, 4)[::-1], 0:800:200, 800:1100:50, 1100:2100:150, 2100, 2100 + padding(100, 2.5, 5)]
mesh = fp.meshes.tensor(x, y, z)
sigma = 1 / resistivities[np.searchsorted(depths, mesh.cell_centroids[:, 2])]

dipole = fp.HCurl(mesh).point_load([0, 0, 900], [1 / 4, 0, 0])
E = fp.solve_maxwell(
    mesh, alpha=1 / mu_0, beta=1j * omega * sigma, load=-1j * omega * dipole, magnetic="ymin"
).field

offsets = np.arange(1000, 6001, 1000)
Ex = E.recovered(materials=sigma)([[offset, 0, 1000] for offset in offsets])[:, 0]
# From the layered-earth code empymod 2.6.1.
exact = 1e-14 * np.array(
    [
        1090.5 - 2900.3j,
        -71.495 - 159.85j,
        -40.658 - 25.453j,
        -17.741 - 4.2108j,
        -8.3369 + 0.1071j,
        -3.9732 + 1.131j,
    ]
)
for offset, ours, theirs in zip(offsets, Ex, exact, strict=True):
    print(f"{offset} m: |Ex| = {abs(ours):.3e} V/m, off by {abs(ours / theirs - 1):.1%}")
