"""The average over decomposable graphical models (Madigan and York 1997)."""
