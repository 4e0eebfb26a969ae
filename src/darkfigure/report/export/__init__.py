"""The export for output checkers: CSV and PNG files that give no small count away."""
