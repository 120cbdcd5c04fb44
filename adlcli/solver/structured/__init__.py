"""The structured solver, which decomposes the problem by account. docs/solver.md derives it."""
