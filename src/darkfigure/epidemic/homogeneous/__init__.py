"""The SIR model in a population that mixes evenly, seen through its final size (Kypraios)."""
