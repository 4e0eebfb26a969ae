"""The built-in models that ``darkfigure check`` can rebuild from a network file."""

__all__ = ["MODELS", "SHIPPED"]

MODELS: dict[str, str] = {
    "epidemic-households": "darkfigure.epidemic.household_model:Households",
    "final-size": "darkfigure.epidemic.homogeneous_model:FinalSize",
    "illness-death": "darkfigure.selection.multistate.model:IllnessDeath",
    "prevalence": "darkfigure.selection.survey.model:PrevalenceModel",
    "selection-households": "darkfigure.selection.transmission.model:HouseholdModel",
}
"""For the name in a description, the ``module:Class`` whose ``from_description`` rebuilds it."""

SHIPPED: dict[str, str] = {
    **{f"lists-{lists}": f"mse/trained/lists-{lists}.npz" for lists in (3, 4, 5, 6)},
    "final-size": "epidemic/trained/final-size.npz",
    "households": "epidemic/trained/households.npz",
}
"""The networks that can be named instead of a file, and their places in the package."""
