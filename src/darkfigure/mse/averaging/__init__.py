"""Exact posteriors of Poisson log-linear models whose terms may each be in or out.

`ssvs` and `average` are the methods. They share `model` and its `sampler`.
"""
