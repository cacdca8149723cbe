"""Closed-form estimators and tests, which need no model and take no covariates."""

from bayescr.classical.cjs_tests import cjs_tests
from bayescr.classical.closure import closure_tests
from bayescr.classical.frequencies import chao, jackknife, ratio_plot, sample_coverage
from bayescr.classical.jolly import age_classes, jolly_seber, manly_parr
from bayescr.classical.petersen import chapman, lincoln_petersen, tag_loss
from bayescr.classical.removal import generalised_removal, removal_regression
from bayescr.classical.repeated_samples import schnabel
from bayescr.classical.table import estimates

__all__ = [
    "age_classes",
    "chao",
    "chapman",
    "cjs_tests",
    "closure_tests",
    "estimates",
    "generalised_removal",
    "jackknife",
    "jolly_seber",
    "lincoln_petersen",
    "manly_parr",
    "ratio_plot",
    "removal_regression",
    "sample_coverage",
    "schnabel",
    "tag_loss",
]
