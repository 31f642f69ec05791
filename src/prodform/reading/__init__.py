"""What adapters share: turning bytes into text, and text into trees with positions."""

from prodform.reading._grammar import Grammar
from prodform.reading._text import decode, read_text

__all__ = ["Grammar", "decode", "read_text"]
