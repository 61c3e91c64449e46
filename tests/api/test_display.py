import pandas as pd

import resample_accessor as ra


def test_the_repr_says_what_was_understood():
    nhanes = ra.datasets.nhanes()
    design = nhanes.resample_se(strata="SDMVSTRA", cluster="SDMVPSU", fpc=40)
    text = repr(
        design.bootstrap(99, rng=7, bca=True)
        .poststratify("RIAGENDR", {1: 5, 2: 5})
        .where("race == 4")["HI_CHOL"]
    )
    for part in [
        "8,591",
        "15 by SDMVSTRA",
        "31 clusters",
        "0.05 to 0.075",
        "rescale=True",
        "99, with 16 degrees",
        "31 'jackknife'",
        " 7\n",
        "poststratify by RIAGENDR",
        f"{(nhanes['race'] == 4).sum()} rows",
        "'HI_CHOL'",
    ]:
        assert part in text


def test_html_shows_labels_as_text():
    design = pd.DataFrame({"<b>": [1, 1, 2, 2]}).resample_se(strata="<b>")
    for html in design._repr_html_(), design.jackknife().groupby("<b>")._repr_html_():
        assert "&lt;b&gt;" in html
        assert "<b>" not in html
