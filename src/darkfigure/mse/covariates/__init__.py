"""Covariates of people: their record, the imputing of their gaps, and the pooling of fits."""
