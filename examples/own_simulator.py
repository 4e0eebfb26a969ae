"""Prevalence from a survey that sick people are twice as likely to answer."""

from darkfigure import neural


class Survey(neural.Model):
    support = {"prevalence": (0, 1)}

    def context(self, rng, n):
        return {"invited": rng.integers(200, 2001, n)}

    def prior(self, rng, n, context):
        return {"prevalence": rng.beta(2, 6, n), "response": rng.uniform(0.2, 0.4, n)}

    def population(self, rng, parameters, context):
        return rng.binomial(context["invited"], parameters["prevalence"])

    def observe(self, rng, sick, parameters, context):
        invited, response = context["invited"], parameters["response"]
        positive, negative = rng.binomial([sick, invited - sick], [2 * response, response])
        return {"positive": positive / invited, "negative": negative / invited}

    def target(self, parameters, sick, context):
        return {"prevalence": parameters["prevalence"]}


if __name__ == "__main__":
    neural.train(Survey(), "survey.npz", head="mixture", epochs=60, width=64)
    data = {"positive": 120 / 1000, "negative": 240 / 1000}
    result = neural.estimate("survey.npz", data, context={"invited": 1000})
    print(result.summary())
    print(neural.check("survey.npz", Survey()).summary().T)
