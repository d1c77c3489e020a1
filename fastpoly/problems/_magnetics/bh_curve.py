"""The magnetisation curve of soft iron."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import mu_0

from fastpoly._arrays import as_numbers, first_not_finite
from fastpoly._core import InputError, warn
from fastpoly._storage import Storable
from fastpoly.forms import Symbolic, apply
from fastpoly_kernels._numba.jit import Floats

#: No iron is measured beyond this many tesla.
_PLAUSIBLE = 50.0


class BHCurve(Storable):
    """Isotropic iron without hysteresis, from measured points.

    A monotone cubic joins the points, from the origin on. Beyond the last, B rises with the slope μ₀.

    Args:
        B: Flux densities in T, rising.
        H: The field strength at each in A/m, rising.

    Raises:
        InputError: If the curve is not monotone.

    Examples:
        >>> import fastpoly as fp
        >>> steel = fp.BHCurve([0.5, 1.0, 1.5], [200, 500, 2000])
        >>> print(steel.reluctivity([1.0, 1.5]).round())
        [ 500. 1333.]
    """

    def __init__(self, B: ArrayLike, H: ArrayLike) -> None:
        from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

        b, h = self._B, self._H = _checked(B, H)
        slopes = PchipInterpolator(b, h)(b, 1)
        # The usual estimate at an end may be zero, which would make iron infinitely permeable.
        slopes[[0, -1]] = (np.diff(h) / np.diff(b))[[0, -1]]
        spline = self._spline = CubicHermiteSpline(b, h, slopes)
        spline.extend(np.array([[0], [0], [1 / mu_0], [h[-1]]]), [2 * b[-1]])

    @property
    def B(self) -> Floats:
        """The flux densities, from 0."""
        return self._B.copy()

    @property
    def H(self) -> Floats:
        """The field strengths, from 0."""
        return self._H.copy()

    def reluctivity(self, B: Any) -> Any:
        """Return H / B at magnitudes B of the flux density. It also works inside a form."""
        return _at(lambda b: self._spline(b + 1e-100) / (b + 1e-100), B)

    def slope(self, B: Any) -> Any:
        """Return dH/dB likewise."""
        return _at(lambda b: self._spline(b, 1), B)

    def energy_density(self, B: Any) -> Any:
        """Return ∫ H dB likewise, in J/m³."""
        return _at(self._spline.antiderivative(), B)

    def _to_state(self) -> dict[str, Any]:
        return {"B": self._B, "H": self._H}

    def __repr__(self) -> str:
        return f"<BHCurve of {len(self._B)} points, up to {self._B[-1]:g} T at {self._H[-1]:g} A/m>"


def _at(function: Callable[[Floats], Floats], B: Any) -> Any:
    return apply(lambda b: function(np.abs(b)), B) if isinstance(B, Symbolic) else function(np.abs(B))


def _checked(B: ArrayLike, H: ArrayLike) -> tuple[Floats, Floats]:
    b, h = as_numbers(B, "`B`"), as_numbers(H, "`H`")
    if b.ndim != 1 or b.shape != h.shape or np.iscomplexobj(b) or np.iscomplexobj(h):
        raise InputError(
            f"`B` and `H` must be real lists of one length, not of shapes {b.shape} and {h.shape}."
        )
    points = np.column_stack([b, h])
    if not points.any():
        raise InputError("a B-H curve needs a point other than the origin.")
    if (row := first_not_finite(points)) is not None:
        raise InputError(f"a B-H curve must be finite, but point {row} has B = {b[row]}, H = {h[row]}.")
    added = int(points[0].any())
    b, h = np.pad(b, (added, 0)), np.pad(h, (added, 0))
    if (falls := np.flatnonzero((np.diff(b) <= 0) | (np.diff(h) <= 0))).size:
        k = falls[0]
        raise InputError(
            f"a B-H curve must be monotone, with B and H both rising from the origin, but point "
            f"{k + 1 - added} (B = {b[k + 1]:g}, H = {h[k + 1]:g}) follows B = {b[k]:g}, H = {h[k]:g}."
        )
    if b[-1] > _PLAUSIBLE:
        warn(f"this B-H curve reaches B = {b[-1]:g}. B comes first and is in tesla; H is in A/m.")
    return b, h
