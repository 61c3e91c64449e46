"""How several cluster keys relate."""

from __future__ import annotations

from typing import Any

from resample_accessor.errors import ResampleError
from resample_accessor.sources.design_keys import Clusters


def nested(*keys: Any) -> Clusters:
    """Stages of sampling for ``cluster=``, the outermost first: schools, then pupils.

    Without an fpc for the first stage, its units hold the variance of all, and this is the same as
    giving the first key alone. With one, each later stage adds its own variance times the earlier
    stages' sampling fractions.

    Parameters
    ----------
    *keys : key
        Each stage's units. Their labels need only differ within the stage before.

    Examples
    --------
    >>> pupils = pd.DataFrame({"school": np.arange(12) // 4, "pupil": range(12), "N": 5, "M": 40})
    >>> pupils.resample_se(cluster=ra.nested("school", "pupil"), fpc=["N", "M"])
    <Design>
      rows:    12
      units:   3 clusters by school
      stage 2: 12 units by pupil, sampling fraction 0.1
      weights: implied by fpc, adding up to 200
      fpc:     N, sampling fraction 0.6
    """
    return _clusters("nested", keys)


def crossed(*keys: Any) -> Clusters:
    """Cluster keys for ``cluster=`` that cross each other: firms and years, or seeds and tasks.

    The keys' variances add, so the result errs high when rows share little within a key: with two
    keys, up to twice the variance under a jackknife, and three times under a bootstrap.

    Parameters
    ----------
    *keys : key
        Two or more. The one with the fewest levels gives the degrees of freedom.

    Examples
    --------
    >>> panel = pd.DataFrame({"firm": np.arange(12) // 4, "year": np.arange(12) % 4})
    >>> panel.resample_se(cluster=ra.crossed("firm", "year"))
    <Design>
      rows:         12
      units:        3 clusters by firm
      crossed with: 4 clusters by year
    """
    return _clusters("crossed", keys)


def _clusters(relation: str, keys: tuple[Any, ...]) -> Clusters:
    if len(keys) < 2 or any(key is None or isinstance(key, Clusters) for key in keys):
        raise ResampleError(
            f"ra.{relation} takes two keys or more, each as an argument of its own: "
            f"ra.{relation}('a', 'b'). For one key, write cluster='a'."
        )
    return Clusters(relation, keys)
