"""Whether posteriors are right: rank tests, the classifier test, and their plots."""
