"""The simulator, the anchor and the design, each against something that shares none of its code."""

import json
import pickle

import numpy as np
import pytest
from cohorts import cohort_frame, cohort_of

from darkfigure import neural
from darkfigure.errors import InputError
from darkfigure.selection.multistate import synthetic
from darkfigure.selection.multistate.anchor import DEAD, DIAGNOSIS, EXIT, HEALTHY, ILL
from darkfigure.selection.multistate.cohort import Cohort
from darkfigure.selection.multistate.design import Design, Prior
from darkfigure.selection.multistate.model import IllnessDeath
from darkfigure.selection.multistate.schedule import Plan
from darkfigure.selection.multistate.weibull import likelihood_of, peak

FRAME = cohort_frame(1000)
SETTINGS = [("age", "forward"), ("age", "reset"), ("study", "forward"), ("study", "reset")]


def batch_of(model, cohort):
    return {name: values[None] for name, values in model.data_of(cohort).items()}


@pytest.mark.parametrize("censored", [True, False])
@pytest.mark.parametrize(("time_scale", "clock"), SETTINGS)
def test_simulations_follow_the_likelihood(time_scale, clock, censored):
    """At the truth the score has mean 0 and the information as its variance."""
    cohort = cohort_of(FRAME, time_scale=time_scale, clock=clock)
    design = Design.of(cohort, Plan())._replace(people=[4000, 4000])
    model, rng = IllnessDeath(design, aware=censored), np.random.default_rng(0)
    point = np.hstack([design.prior.means, [[0.5, -0.3], [0.2, 0.4], [-0.4, 0.1]]])
    truth = model.named(point[None])
    records = model.observe(rng, model.population(rng, truth, {}), truth, {})["records"][0]
    assert (np.diff(records[:, :4]) >= 0).all()
    covariates = records[:, 6:] * design.form.units + design.form.centres
    flags = records[:, [ILL, DEAD]].T > 0
    simulated = Cohort(*records[:, :4].T, *flags, covariates, cohort.names, clock)
    _, score, information = likelihood_of(simulated, design.form, 12)(point.ravel())
    assert 0 < score @ np.linalg.solve(information, score) < 39  # chi-squared(12) at 1e-4


def test_death_hides_illness_and_no_visit_follows_it():
    model, rng = IllnessDeath(synthetic.design(20_000)), np.random.default_rng(0)
    truth = model.named(synthetic.TRUTH[None])
    population = model.population(rng, truth, {})
    records = model.observe(rng, population, truth, {})["records"][0]
    onset, ill, dead = population["onset"][0], records[:, ILL] > 0, records[:, DEAD] > 0
    assert (records[:, HEALTHY] < onset).all()
    assert (records[ill, DIAGNOSIS] >= onset[ill]).all()
    assert (records[dead, HEALTHY] < records[dead, EXIT]).all()
    assert (~ill & dead & (onset < records[:, EXIT])).sum() > 100
    # A survivor is unseen at the end if the second visit came before it and they missed the last.
    unseen = np.mean(records[~ill & ~dead, HEALTHY] < 1825)
    assert unseen == pytest.approx(0.566 * 0.05, abs=0.005)


@pytest.mark.parametrize(("time_scale", "clock"), SETTINGS)
def test_the_anchor_is_near_the_exact_posterior(time_scale, clock):
    cohort = cohort_of(FRAME[:400], time_scale=time_scale, clock=clock)
    model = IllnessDeath(design := Design.of(cohort, Plan()))
    centre, factor = model.anchor(batch_of(model, cohort), {})
    exact, units = peak(cohort, design.form, design.prior), np.tile([1, 1, *design.form.units], 3)
    sd = np.sqrt(np.diag(exact.covariance))
    assert np.abs((centre[0] * units - exact.point) / sd).max() < 0.5
    assert np.linalg.norm(factor[0], axis=1) * units == pytest.approx(sd, rel=0.3)


def test_the_uncensored_network_never_sees_the_last_healthy_visit():
    cohorts = cohort_of(FRAME), cohort_of(FRAME.assign(last_healthy_age=FRAME.entry_age))
    for aware in (True, False):
        model = IllnessDeath(Design.of(cohorts[0], Plan()), aware=aware)
        batches = [batch_of(model, cohort) for cohort in cohorts]
        first, second = (model.features(data, {}, model.anchor(data, {})) for data in batches)
        assert all(map(np.allclose, first, second)) != aware


def test_padding_is_ignored():
    cohort = cohort_of(FRAME[:300])
    model = IllnessDeath(Design.of(cohort, Plan()))
    data = batch_of(model, cohort)
    padded = data | {"records": np.hstack([data["records"], data["records"][:, :50]])}
    first, second = (model.features(x, {}, model.anchor(x, {})) for x in (data, padded))
    assert all(map(np.array_equal, first, second))


def test_the_design_is_read_from_the_records():
    cohort = cohort_of(FRAME, ("smoker", "weight", "entry_age"))
    design = Design.of(cohort, Plan())
    assert design.schedule.visits[:4] == [3, 6, 9, 12]
    assert design.schedule.follow_up == [12] * 15
    assert design.schedule.dropout == pytest.approx(0.025, abs=0.015)
    drawn = design.roster.draw(np.random.default_rng(0), 20_000)
    real = np.column_stack([cohort.entry, cohort.standardised])
    assert drawn.mean(axis=0) == pytest.approx(real.mean(axis=0), abs=0.15)
    assert np.corrcoef(drawn.T) == pytest.approx(np.corrcoef(real.T), abs=0.05)


@pytest.mark.parametrize("time_scale", ["age", "study"])
@pytest.mark.parametrize("covariates", [(), ("smoker",), ("weight",)])
def test_a_description_rebuilds_the_model(covariates, time_scale):
    cohort = cohort_of(FRAME[:100], covariates, time_scale)
    model = IllnessDeath(Design.of(cohort, Plan([2, 5], 0.1)))
    rebuilt = IllnessDeath.from_description(json.loads(json.dumps(model.description)))
    first, second = (
        neural.simulate(x, 3).data for x in (model, pickle.loads(pickle.dumps(rebuilt)))
    )
    assert np.array_equal(first["records"], second["records"])
    with pytest.raises(InputError, match="recipe 2"):
        IllnessDeath.from_description(model.description | {"recipe": 2})


def test_the_anchor_has_the_moments_of_the_papers_prior():
    form = synthetic.design().form
    prior = Prior.of_paper(form)
    drawn = prior.draw(np.random.default_rng(0), 50_000, form)[:, 2, :2]
    assert drawn.mean(axis=0) == pytest.approx(prior.means[2], abs=0.04)
    assert np.cov(drawn.T) == pytest.approx(np.array(prior.covariances[2]), rel=0.04)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (Plan(visits=[6, 3]), "rising"),
        (Plan(visits=[70, 73]), "count from entry"),
        (Plan(visits=[3, 6], visit_sd=[1, 1, 1]), "2 numbers"),
        (Plan(dropout=5), "--dropout"),
        (Plan(follow_up=float("nan")), "--follow-up"),
    ],
)
def test_bad_schedules(plan, message):
    with pytest.raises(InputError, match=message):
        Design.of(cohort_of(FRAME), plan)
