"""Prevalence from a survey that does not represent its population."""
