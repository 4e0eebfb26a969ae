"""The Bayesian methods that average over graphs or over latent classes."""

from darkfigure.mse.methods.entries import Method, Option

__all__ = ["METHODS", "OPTIONS"]

OPTIONS = {
    "kappa": Option(float, "P", "For graphical, the prior chance of being on each list (0.5)."),
    "beta": Option(float, "P", "For graphical, the prior probability of each edge (0.5)."),
    "complete_graph": Option(bool, "", "For graphical, keep the graph that joins all lists."),
    "grid": Option(
        str, "NAME", "For graphical, paper cuts the tail as published figures do (full)."
    ),
    "classes": Option(int, "K", "For latent-class, the most classes that there may be (10)."),
}

METHODS = {
    "graphical": Method(
        "graphical",
        ("kappa", "beta", "complete_graph", "grid", "draws", "progress"),
        "averaging over decomposable graphical models",
        assumes="some two lists are independent once the others are known",
    ),
    "latent-class": Method(
        "latent_class",
        ("classes", "draws", "progress"),
        "sampling a mixture of latent classes",
        assumes="the lists are independent within each of a few unobserved classes of people",
    ),
}
