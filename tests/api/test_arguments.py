"""Switches, and keywords from other packages."""

import numpy as np
import pytest

import resample_accessor as ra

DATA = ra.datasets.law_school()
PLAN = DATA.resample_se.jackknife()
CUBE = PLAN.mean("gpa").resample_se


@pytest.mark.parametrize(
    "call",
    [
        lambda: CUBE.test(corrected="bonferroni"),
        lambda: CUBE.se(skipna="False"),
        lambda: PLAN.groupby("gpa", dropna=[]),
        lambda: PLAN.mean(skipna=2),
        lambda: PLAN.apply(len, weighted="w"),
        lambda: DATA.resample_se.bootstrap(bca=np.ones(2)),
        lambda: DATA.resample_se.smoothed_bootstrap(shrink=0.5),
        lambda: ra.set_options(progress="off"),
    ],
)
def test_a_switch_takes_only_a_truth_value(call):
    with pytest.raises(ra.ResampleError, match="True or False"):
        call()


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: DATA.resample_se.bootstrap(seed=1), "rng="),
        (lambda: DATA.resample_se.bootstrap(random_state=1), "rng="),
        (lambda: DATA.resample_se.bootstrap(n_boot=9), "n_resamples="),
        (lambda: DATA.resample_se.bootstrap(strata="g"), r"resample_se\(strata="),
        (lambda: DATA.resample_se(psu="g"), "cluster="),
        (lambda: CUBE.ci(alpha=0.1), "level=0.9"),
        (lambda: PLAN.mean(dim="time"), r"resample_se\(dim="),
        (lambda: PLAN.var(dof=0), "Did you mean 'ddof'"),
    ],
)
def test_a_guessed_keyword_gets_the_one_that_works(call, advice):
    with pytest.raises(ra.ResampleError, match=advice) as caught:
        call()
    assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: DATA.resample_se.jackknife(10), "nothing by position.*groups="),
        (lambda: PLAN.mean("gpa", "lsat"), "only columns by position. Several keys go in one list"),
        (lambda: PLAN.crosstab("gpa", "lsat", values="gpa"), "groupby"),
        (lambda: PLAN.glm("lsat ~ 1", family="poisson", exposure="gpa"), "offset="),
        (lambda: PLAN.glm("lsat ~ 1", family="poisson", absorb="gpa"), r"C\(key\)"),
        (lambda: PLAN.cox(["gpa"], time="lsat", event="gpa"), "as a formula"),
        (lambda: PLAN.cox("strata(gpa)", time="lsat", event="gpa"), "groupby"),
        (lambda: PLAN.cox("cluster(gpa)", time="lsat", event="gpa"), "cluster=key"),
    ],
)
def test_a_guess_gets_the_call_that_works(call, advice):
    with pytest.raises(ra.ResampleError, match=advice):
        call()
