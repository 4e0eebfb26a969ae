"""From counts typed by hand to an estimate, a check of its fit, and two plots."""

from darkfigure import mse

# Invented counts. The last two were published only as "1 to 4".
cells = {
    (1, 0, 0): (212, 212),
    (0, 1, 0): (148, 148),
    (0, 0, 1): (96, 96),
    (1, 1, 0): (31, 31),
    (1, 0, 1): (17, 17),
    (0, 1, 1): (1, 4),
    (1, 1, 1): (1, 4),
}
lower, upper = zip(*cells.values(), strict=True)
table = mse.Table(["police", "clinic", "shelter"], list(cells), lower, upper)

result = mse.estimate(table, interaction_sd=1)
print(result.summary().loc[["hidden", "total"]].round())
print("Check passed:", result.checks["passed"])
for warning in result.warnings:
    print("Warning:", warning.message)

result.plot().savefig("estimate.png")
mse.predictive_check(table, result).plot().savefig("fit.png")
