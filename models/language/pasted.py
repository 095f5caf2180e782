"""Characters that arrive with text pasted from a PDF, a word processor or a spreadsheet."""

import re
import unicodedata

MINUS_SIGNS = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"
INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\ufeff"

_SIGNS = str.maketrans(
    {
        **dict.fromkeys(MINUS_SIGNS, "-"),
        **dict.fromkeys(INVISIBLE, ""),
        **dict.fromkeys("·⋅∙•×∗\u0387\u2062", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("ˆ", "^"),
        **dict.fromkeys("′’‘", "'"),
        "≤": "<=",
        "⩽": "<=",
        "≥": ">=",
        "⩾": ">=",
        "≠": "!=",
        "∆": "Δ",
    }
)
_SUPERSCRIPTS = re.compile("[⁺⁻]?[⁰¹²³⁴-⁹]+")
# 2·5 is two and a half in older British print, and ten elsewhere; 2·10^3 can only be a product.
_RAISED_DOT = re.compile(r"(?<![\w.^])\d+·(?!10\s*[\^⁺⁻⁰¹²³⁴-⁹]|10\*\*)\d+")


def raised_decimal_point(text: str) -> str | None:
    """Return the first number in `text` that could be either a product or a decimal fraction."""
    match = None if text.isascii() else _RAISED_DOT.search(text)
    return match[0] if match else None


def raised_letter(text: str) -> str | None:
    """Return the first superscript letter: Python counts it as part of a name."""
    letters = "" if text.isascii() else filter(str.isalpha, text)
    return next((c for c in letters if unicodedata.decomposition(c).startswith("<super>")), None)


def _plain_letter(char: str) -> str:
    # Folding ½ or a raised letter would change the meaning: those stay, and are refused later.
    if unicodedata.decomposition(char).startswith(("<super>", "<fraction>", "<circle>")):
        return char
    return unicodedata.normalize("NFKC", char)


def plain(text: str) -> str:
    """Spell signs in ASCII, and each letter in one way, as Python does with identifiers.

    So the micro sign is the Greek mu, a mathematical italic x is x, x₁ is x1 and x² is x^2.
    """
    if not text.isascii():
        text = _SUPERSCRIPTS.sub(lambda m: f"^{unicodedata.normalize('NFKC', m[0])} ", text)
        text = "".join(map(_plain_letter, text.translate(_SIGNS))).translate(_SIGNS)
        text = unicodedata.normalize("NFC", text)
    return " ".join(text.split())
