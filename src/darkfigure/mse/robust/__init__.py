"""The method ``robust``: a neural posterior under a broad prior over kinds of dependence."""
