"""Refinement. `docs/development/meshes.md` explains the method."""
