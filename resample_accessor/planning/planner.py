"""What the families of plan methods share."""

from __future__ import annotations

from abc import ABC, abstractmethod

from resample_accessor.engine.designed import Study


class Planner(ABC):
    """An object that can say what the data and their design are."""

    @abstractmethod
    def _study(self) -> Study: ...
