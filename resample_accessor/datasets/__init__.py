"""Small public data sets for examples and tests. Each call returns a fresh copy."""

from __future__ import annotations

from importlib import resources

import pandas as pd

__all__ = ["law_school", "leukemia", "nhanes", "sawyer"]


def nhanes() -> pd.DataFrame:
    """8,591 people in the National Health and Nutrition Examination Survey, 2009-2010.

    From the US National Center for Health Statistics (public domain), as extracted for Thomas
    Lumley's R package survey.

    Returns
    -------
    DataFrame
        `SDMVSTRA` (stratum), `SDMVPSU` (cluster), `WTMEC2YR` (weight), `HI_CHOL` (1 if total
        cholesterol is over 240 mg/dl; sometimes missing), `race` (1 Hispanic, 2 white, 3 black,
        4 other), `agecat` and `RIAGENDR` (1 male, 2 female).

    Examples
    --------
    >>> ra.datasets.nhanes().shape
    (8591, 7)
    """
    with resources.files(__name__).joinpath("nhanes.csv").open("rb") as file:
        return pd.read_csv(file)


def law_school() -> pd.DataFrame:
    """The mean test score and grade of the 1973 entering classes at 15 American law schools.

    From Efron and Gong (1983), The American Statistician 37, 36-48, Figure 1.

    Returns
    -------
    DataFrame
        `lsat` and `gpa`, indexed by the paper's number of each `school`.

    Examples
    --------
    >>> ra.datasets.law_school().loc[1].tolist()
    [576.0, 3.39]
    """
    lsat = [576, 635, 558, 578, 666, 580, 555, 661, 651, 605, 653, 575, 545, 572, 594]
    gpa = [3.39, 3.3, 2.81, 3.03, 3.44, 3.07, 3.0, 3.43, 3.36, 3.13, 3.12, 2.74, 2.76, 2.88, 2.96]
    return pd.DataFrame({"lsat": lsat, "gpa": gpa}, pd.RangeIndex(1, 16, name="school"))


def leukemia() -> pd.DataFrame:
    """The remission times of 42 leukemia patients, 21 treated and 21 controls.

    From Table 1 of Cox (1972), as printed by Efron and Gong (1983), section 7.

    Returns
    -------
    DataFrame
        `arm`, `weeks` in remission, and `relapsed`, which is False if the time is censored.

    Examples
    --------
    >>> ra.datasets.leukemia().groupby("arm")["relapsed"].sum().to_dict()
    {'control': 21, 'treatment': 9}
    """
    arms = {
        "treatment": "6+ 6 6 6 7 9+ 10+ 10 11+ 13 16 17+ 19+ 20+ 22 23 25+ 32+ 32+ 34+ 35+",
        "control": "1 1 2 2 3 4 4 5 5 8 8 8 8 11 11 12 12 15 17 22 23",
    }
    rows = [
        (arm, int(t.rstrip("+")), "+" not in t)
        for arm, times in arms.items()
        for t in times.split()
    ]
    return pd.DataFrame(rows, columns=["arm", "weeks", "relapsed"])


def sawyer() -> pd.Series[float]:
    """Sixteen draws from a distribution with variance 5.

    From Sawyer (2005), Resampling Data: Using a Statistical Jackknife, section 5.

    Examples
    --------
    >>> print(f"{ra.datasets.sawyer().var():.3f}")
    7.171
    """
    first = [17.23, 13.93, 15.78, 14.91, 18.21, 14.28, 18.83, 13.45]
    second = [18.71, 18.81, 11.29, 13.39, 11.57, 10.94, 15.52, 15.25]
    return pd.Series(first + second, name="x")
