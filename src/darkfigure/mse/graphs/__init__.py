"""Decomposable graphical models, and the average over them."""
