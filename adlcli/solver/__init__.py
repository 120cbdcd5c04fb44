"""Solvers for the sampled problem. docs/method.md gives the mathematics."""
