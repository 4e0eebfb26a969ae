"""How far an estimate can be trusted: the analyses of Binette and Steorts (2021)."""
