"""A short view of a result for notebooks. It takes its colours from the notebook's theme."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from prodform import _summary

if TYPE_CHECKING:
    from prodform._result import Result

_ROWS, _TERMS, _LEGENDS = 12, 8, 4


def notebook_view(result: Result) -> str:
    parts = [_tag("p", _text("strong", _summary.verdict(result)))]
    if (form := _summary.form(result)) is not None:
        legend = [f"{term} = {values}" for term, values in form.legend.items()]
        parts += [_text("pre", "\n".join([form.text(_TERMS), *legend[:_LEGENDS]]))]
    parts += [_text("p", reason) for reason in _summary.reasons(result)]
    if result.states is not None:
        parts.append(_text("p", f"States: {_summary.count_in_words(result.states)}"))
    if (standing := _summary.standing(result)) is not None:
        parts.append(_tag("p", _text("span" if result.accuracy == "exact" else "mark", standing)))
    parts += map(_table, _summary.tables(result, _ROWS))
    parts += [_text("p", f"Warning: {warning}") for warning in result.warnings]
    # These classes keep MathJax from reading a name such as $x$ as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(table: _summary.Table) -> str:
    rows = [[_text("th", title) for title in table.header]]
    rows += [[_text("td", cell) for cell in row] for row in table.rows]
    more = f"… and {table.hidden:,} with a smaller {table.header[1]}"
    body = "".join(_tag("tr", "".join(row)) for row in rows)
    return _tag("table", body) + (_text("p", more) if table.hidden else "")


def _text(tag: str, text: str) -> str:
    return _tag(tag, escape(text))


def _tag(tag: str, markup: str) -> str:
    return f"<{tag}>{markup}</{tag}>"
