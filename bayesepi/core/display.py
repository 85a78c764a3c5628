"""How results show themselves: as text in a terminal, and with real tables in a notebook."""

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayesepi.core.setting_names import worded

_TEXT = "white-space: pre-wrap; margin: 0"


class Formatted:
    """A table, with options that `DataFrame.to_string` and `to_html` share."""

    def __init__(self, table: pd.DataFrame, **options: Any) -> None:
        self.table, self.options = table, options

    def __str__(self) -> str:
        return self.table.to_string(**self.options)


Parts = Sequence[str | Formatted]


class Displayed(ABC):
    """A base class for results that print as text, and as HTML in a notebook."""

    @abstractmethod
    def _parts(self) -> Parts:
        """Return the text and tables to show, top to bottom. Text is never read as markup."""

    def __repr__(self) -> str:
        return "\n".join(str(p) if isinstance(p, Formatted) else worded(p) for p in self._parts())

    def _repr_html_(self) -> str:
        blocks = [
            part.table.to_html(border=0, escape=True, **part.options)
            if isinstance(part, Formatted)
            else f'<pre style="{_TEXT}">{html.escape(worded(part))}\n</pre>'
            for part in self._parts()
        ]
        # The classes keep Jupyter from reading a "$" in a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
