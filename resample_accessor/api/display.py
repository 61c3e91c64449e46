"""Text and HTML reprs from headings and text."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence


class Described(ABC):
    """An object that shows what it has understood."""

    @abstractmethod
    def _describe(self) -> Sequence[tuple[str, str]]: ...

    def __repr__(self) -> str:
        lines = self._describe()
        width = 2 + max(len(heading) for heading, _ in lines)
        return "\n".join(
            [
                f"<{type(self).__name__}>",
                *(f"  {heading + ':':<{width}}{text}" for heading, text in lines),
            ]
        )

    def _repr_html_(self) -> str:
        left = ' style="text-align: left"'
        rows = "".join(
            f"<tr><th{left}>{heading}</th><td{left}><code>{html.escape(text)}</code></td></tr>"
            for heading, text in self._describe()
        )
        # The classes and the code element keep MathJax away from labels with dollar signs.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore"><thead><tr><th colspan="2"{left}>'
            f"{type(self).__name__}</th></tr></thead><tbody>{rows}</tbody></table>"
        )
