"""Results, samplers and their diagnostics. Nothing here knows a particular model."""
