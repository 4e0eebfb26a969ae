import pandas as pd
import pytest


def margins_of(frame, variables, weights):
    rows = [
        (name, level, total / weights.sum())
        for name in variables
        for level, total in weights.groupby(frame[name]).sum().items()
    ]
    return pd.DataFrame(rows, columns=["variable", "level", "share"])


@pytest.fixture(scope="session")
def schools(shared_data):
    """The population of schools, and its margins."""
    frame = pd.read_csv(shared_data / "selection" / "api_schools.csv")
    return frame, margins_of(frame, ["stype", "meals", "ell"], pd.Series(1, frame.index))


@pytest.fixture(scope="session")
def nhanes(shared_data):
    """The file of cells, and the margins of its examination weights."""
    path = shared_data / "selection" / "nhanes_cholesterol_cells.csv"
    frame = pd.read_csv(path)
    return path, margins_of(frame, ["race", "age", "sex"], frame["population"])
