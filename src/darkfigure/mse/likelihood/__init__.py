"""Maximum likelihood for log-linear models of interval cells, and the methods built on it.

A model is an array of `columns` with the shape (coefficients, cells), the intercept first. Many
models of one size, each with its own table, have the shape (n, coefficients, cells).
"""
