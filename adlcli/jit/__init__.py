"""Numeric loops that run as plain Python on a tiny book, and compiled by numba on any other."""
