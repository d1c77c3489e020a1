"""Weak forms that users write as small functions of one point, and the operators that they use."""

from fastpoly.forms._forms import BilinearForm, Functional, LinearForm, bilinear_form, functional, linear_form
from fastpoly.forms._operators import dot, inner, jump, mean, outside, sym
from fastpoly.forms._symbols import Symbolic as Symbolic
from fastpoly.forms._symbols import apply as apply

__all__ = [
    "BilinearForm",
    "Functional",
    "LinearForm",
    "bilinear_form",
    "dot",
    "functional",
    "inner",
    "jump",
    "linear_form",
    "mean",
    "outside",
    "sym",
]
