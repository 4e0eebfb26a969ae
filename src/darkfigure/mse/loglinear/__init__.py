"""The log-linear model with pairwise interactions, and its neural estimators.

`model` and `priors` define it. `auto`, `npe`, `nbe`, `exact` and `nuts` are its methods, and the
rest trains and checks its networks. The paper is Marsh, Judd, Chan and Seymour (2026), *Neural
methods for multiple systems estimation models*, arXiv:2601.05859.
"""
