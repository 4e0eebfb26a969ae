"""The data sets and figures of Kypraios (2026), arXiv:2606.02874."""

__all__ = ["PAIRS", "POPULATIONS", "TABLE_1", "TABLE_3", "UNSEEN"]

TABLE_1 = {
    (25, 0): (1.141, 0.228, 1.123, 0.232),
    (25, 1): (1.151, 0.311, 1.170, 0.327),
    (25, 10): (1.257, 0.731, 1.280, 0.711),
    (50, 0): (1.401, 0.198, 1.394, 0.202),
    (50, 1): (1.419, 0.283, 1.398, 0.277),
    (50, 10): (1.461, 0.634, 1.472, 0.625),
    (75, 0): (1.859, 0.228, 1.845, 0.229),
    (75, 1): (1.866, 0.311, 1.866, 0.313),
    (75, 10): (1.811, 0.627, 1.840, 0.638),
}
"""By the cases among 100 and the period variance: the mean and sd by ABC, then by the network."""

TABLE_3 = {
    "seattle-a": {
        "q_global": (0.537, 0.043, 0.448, 0.618),
        "q_local": (0.701, 0.099, 0.475, 0.858),
    },
    "seattle-b": {
        "q_global": (0.831, 0.028, 0.771, 0.880),
        "q_local": (0.863, 0.044, 0.761, 0.931),
    },
}
"""The network's mean, sd and 95% interval."""

POPULATIONS = (100, 200, 500, 1000, 2000)
"""Those that the network of Figures 3 to 5 is trained on."""

UNSEEN = ((240, 300), (350, 1500))
"""The cases and the people of Figure 4."""

PAIRS = {"major": (18, 12, 70), "minor": (95, 3, 2)}
"""Figure 6: the households of two with 0, 1 and 2 cases."""
