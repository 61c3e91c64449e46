"""The attributes `units` and `long_name`, kept only where they stay true."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple


class Meaning(NamedTuple):
    """What a result is, beside the quantity that it was made from."""

    title: str = "{}"  # with the quantity's long name in place of the braces
    same_units: bool = True

    def applied_to(self, attrs: Mapping[Any, Any]) -> dict[Any, Any]:
        """The result's attributes, from the quantity's."""
        new = {key: value for key, value in attrs.items() if key != "units" or self.same_units}
        if "long_name" in new:
            new["long_name"] = self.title.format(new["long_name"])
        return new


def described(result: Any, cube: Any, meaning: Meaning) -> Any:
    """A reducer's result, with the attributes that follow from its cube's."""
    result = result.copy(deep=False)
    result.attrs = meaning.applied_to(cube.attrs)
    for name, variable in getattr(result, "data_vars", {}).items():
        variable.attrs = meaning.applied_to(cube[name].attrs)
    return result
