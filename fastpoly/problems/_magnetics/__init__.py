"""Coils, iron and magnets: the problem, its materials and its readings."""
