"""Neural estimators for any model: networks, heads, training and the network file."""
