"""The SIR model with global and household mixing, seen through final sizes (Kypraios)."""
