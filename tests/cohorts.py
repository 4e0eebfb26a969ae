"""Illness-death cohorts from a simulator that shares no code with the package."""

import numpy as np
import pandas as pd

SHAPES, RATES = (9.0, 8.0, 6.0), (0.0112, 0.0108, 0.0135)
EFFECTS = {"smoker": (0.5, 0.7, 0.2), "weight": (0.02, -0.01, 0.0)}


def cohort_frame(people=400, seed=0):
    """Return people who enter at 65 to 85, and are examined every 3 years for 12."""
    uniform = np.random.default_rng(seed).random((7, people))
    entry, smoker, weight = 65 + 20 * uniform[0], uniform[1] < 0.4, 60 * uniform[2] - 30

    def after(start, k):
        risk = np.exp(EFFECTS["smoker"][k] * smoker + EFFECTS["weight"][k] * weight)
        reached = (RATES[k] * start) ** SHAPES[k] - np.log(uniform[3 + k]) / risk
        return reached ** (1 / SHAPES[k]) / RATES[k]

    onset, direct = after(entry, 0), after(entry, 1)
    death = np.where(onset < direct, after(onset, 2), direct)
    visits = entry[:, None] + np.arange(0, 13, 3)
    attended = (visits < death[:, None]) & (np.arange(5) <= 40 * uniform[6, :, None])
    is_ill = (visits > onset[:, None]) & (onset < direct)[:, None]
    diagnosis = np.where(attended & is_ill, visits, np.inf).min(axis=1)
    return pd.DataFrame(
        {
            "entry_age": entry,
            "last_healthy_age": np.where(attended & ~is_ill, visits, 0).max(axis=1),
            "diagnosis_age": np.where(np.isfinite(diagnosis), diagnosis, np.nan),
            "exit_age": np.minimum(death, entry + 12),
            "dementia": np.isfinite(diagnosis).astype(int),
            "death": (death < entry + 12).astype(int),
            "smoker": smoker.astype(int),
            "weight": weight,
        }
    )


def cohort_of(frame, covariates=("smoker", "weight"), time_scale="age", clock="forward"):
    from darkfigure.files.columns import read_columns
    from darkfigure.selection.multistate.reading import read_cohort

    options = {"covariates": covariates, "time_scale": time_scale, "clock": clock}
    return read_cohort(read_columns(frame), options).cohort
