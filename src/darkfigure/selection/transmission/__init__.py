"""Transmission within households that entered a study because someone in them was infected."""
