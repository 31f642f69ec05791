"""Characters that word processors and papers put in place of the ones a format wants."""

from __future__ import annotations

from prodform.errors import ProdformError

_LOOKALIKES = {
    "“”„«»″": ("a curly (smart) quote", '"'),
    "‘’‚′´": ("a curly (smart) quote or a prime", "'"),
    "−–—‐‑": ("a Unicode minus or dash", "-"),
    "×·∗⋅": ("a typographic multiplication sign", "*"),
    "÷⁄∕": ("a typographic division sign", "/"),
    "≤": ("a typographic sign", "<="),
    "≥": ("a typographic sign", ">="),
    "≠": ("a typographic sign", "!="),
    "→": ("a typographic arrow", "->"),
    "…": ("an ellipsis", ".."),
}
_PLAIN = {odd: entry for group, entry in _LOOKALIKES.items() for odd in group}
_PLAIN |= {chr(0xFEE0 + code): ("a full-width character", chr(code)) for code in range(33, 127)}


def lookalike(error: ProdformError, text: str) -> str:
    """A sentence that names a lookalike at the error's place or in what it cites of `text`."""
    line, column = error.quoted or "", error.position.column or 1
    for odd in line[column - 1 : column + 1] + error.message:
        if odd in _PLAIN and odd in text:
            what, plain = _PLAIN[odd]
            return f". Note that {odd} is {what}: type {plain} instead"
    return ""
