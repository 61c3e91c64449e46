"""Replicates and cells that have no value, or too few digits."""

from __future__ import annotations

from collections import Counter

from resample_accessor.errors import ReplicateWarning, plural, warn

# What a reducer may have to say, with the number of cells to which it applies.
_NOTES = {
    "failed": "{replicates} NaN or infinite, so the result is NaN in {cells}. The statistic is "
    "undefined in some resamples, as when a small group is left empty. Merge small groups, or "
    "pass skipna=True to use the other replicates. To count labels, use the Resampler's "
    "value_counts, which gives an absent one 0.",
    "flat": "In {cells} the replicates that are not NaN are all equal, as when a group lies in one "
    "sampling unit. The standard error of 0 says nothing: merge such groups, or suppress them.",
    "one-sided": "In {cells} all replicates are on one side of the estimate, so the bias-corrected "
    "interval is NaN. The bootstrap does not suit this statistic; look at plot.hist().",
    "rounding": "In {cells} the replicates differ from the estimate by little more than "
    "rounding, so the standard error is unreliable. Subtract any large offset from the data, "
    "keep the cube in float64, or use bootstrap().",
    "untestable": "In {cells} the test is NaN: the estimates have no variance in a direction "
    "that the null constrains, or there are more restrictions than degrees of freedom. Test "
    "fewer at once.",
    "noisy": "In {cells} over a quarter of the squared result is Monte Carlo noise, so it is too "
    "high. Use about {needed:,} resamples or more.",
    "extreme": "In {cells} an end of the interval is the most extreme replicate, so it may fall "
    "short. Use more resamples, or method='t'.",
    "hemmed": "In {cells} an end of the interval is the estimate itself, as no replicate lies "
    "beyond it. More resamples will not help. If this is a minimum or a maximum, resampling cannot "
    "give its error: use a less extreme quantile.",
}

Notes = Counter[str]


def merge(notes: Notes, more: Notes) -> None:
    """Add the notes of more cells. All cells have the same replicates, so those do not add up."""
    for kind, count in more.items():
        notes[kind] = notes[kind] + count if kind in _NOTES else max(notes[kind], count)


def report(notes: Notes) -> None:
    """Say everything in one warning."""
    count = notes["replicates"]
    replicates = plural(count, "replicate") + (" is" if count == 1 else " are")
    said = [
        text.format(
            cells=plural(notes[kind], "cell"), replicates=replicates, needed=notes["needed"]
        )
        for kind, text in _NOTES.items()
        if notes[kind]
    ]
    if said:
        warn(ReplicateWarning, " ".join(said))


def interval_beyond_the_data(cells: int) -> None:
    """Woodruff's interval for the share below has left the range from 0 to 1."""
    if cells:
        warn(
            ReplicateWarning,
            f"In {plural(cells, 'cell')} the interval reaches beyond the "
            "data, so that end and the standard error are NaN. Use a lower level, a less extreme "
            "quantile or larger groups.",
        )


def digits_lost(count: int) -> None:
    """Sums over partitions cannot be made again from a resample's own rows."""
    if count:
        warn(
            ReplicateWarning,
            f"{plural(count, 'value')} lost over six digits to rounding, through outliers, "
            "ties or nearly collinear terms. pandas data are recomputed exactly in that "
            "case: use .compute() on these columns.",
        )
