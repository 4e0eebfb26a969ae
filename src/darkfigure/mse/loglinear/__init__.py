"""The log-linear model with pairwise interactions, and its neural estimators (Marsh et al.)."""
