"""From bytes to a clean data frame, and safe writing."""
