"""Two questions of the form "how uncertain is this number?"."""

import resample_accessor as ra

law = ra.datasets.law_school()
correlation = law.resample_se.bootstrap(10_000, rng=1, bca=True).corr("lsat", "gpa")
print("Law schools: correlation of test score and grades, with a BCa interval")
print(correlation.resample_se.summary().round(3))

survey = (
    ra.datasets.nhanes()
    .assign(sex=lambda people: people["RIAGENDR"].map({1: "male", 2: "female"}))
    .resample_se(strata="SDMVSTRA", cluster="SDMVPSU", weights="WTMEC2YR")
    .jackknife()
)
by_sex = survey.groupby("sex").mean("HI_CHOL")
gap = by_sex.sel(sex="female") - by_sex.sel(sex="male")
for title, cube in [("overall", survey.mean("HI_CHOL")), ("by sex", by_sex), ("gap", gap)]:
    print(f"\nNHANES 2009-2010: share with high cholesterol, {title}")
    print(cube.resample_se.summary().drop(columns="bias").round(5))
