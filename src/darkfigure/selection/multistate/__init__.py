"""The illness-death model: healthy (0), ill (1) and dead (2), with illness seen only at visits."""
