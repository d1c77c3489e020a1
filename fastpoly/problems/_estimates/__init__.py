"""Estimates of the error of a solution. `docs/development/estimates.md` derives them."""
