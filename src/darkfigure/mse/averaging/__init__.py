"""Exact posteriors of Poisson log-linear models whose terms may each be in or out."""
