"""Numbers with errors, and names, as physicists write them."""

import math
import re
from collections.abc import Iterable
from typing import Any

_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_EXPONENT = r"(?:[eEdD]([+-]?[0-9]{1,3}))?"
_BRACKETED = re.compile(rf"([+-]?{_DECIMAL})\(({_DECIMAL})\){_EXPONENT}")
PLUS_MINUS = r"(?:±|\+/?-)"
_SPELLED = re.compile(rf"([^\s±]+?)\s*{PLUS_MINUS}\s*(\S+)")


def with_error(text: str) -> tuple[float, float] | None:
    """The value and the error in 0.093(1), 12.3(1.5), 1.9(4)e-3 or 0.093 +/- 0.001."""
    if match := _BRACKETED.fullmatch(text.strip()):
        value, error, exponent = match[1], match[2], int(match[3] or 0)
        digits = 0 if "." in error else len(value.partition(".")[2])
        return float(f"{value}e{exponent}"), float(f"{error}e{exponent - digits}")
    if match := _SPELLED.fullmatch(text.strip()):
        try:
            return float(match[1]), float(match[2])
        except ValueError:
            return None
    return None


def value_and_error(given: Any) -> tuple[float, float]:
    """From 0.093, "0.093(1)", (0.093, 0.001) or a gvar. Else a TypeError or a ValueError."""
    if isinstance(given, str):
        return with_error(given) or (float(given), 0.0)
    if hasattr(given, "sdev"):
        return given.mean, given.sdev
    if isinstance(given, Iterable) and getattr(given, "ndim", None) != 0:
        value, error = map(float, given)
        return value, error
    return float(given), 0.0


def bracketed(value: float, error: float) -> str:
    """As in 0.0931(12)."""
    if 1e-12 < error < 10:
        digits = 1 - math.floor(math.log10(float(f"{error:.2g}")))
        return f"{value:.{digits}f}({round(error * 10**digits)})"
    if error > 1e-12 * abs(value):
        return f"{value:.6g} ± {error:.2g}"
    return f"{value:.6g}"


def identifier(name: str) -> str:
    """How a formula or a file spells a name: D(q)_s is D_q__s, and 2pt is _2pt."""
    return re.sub(r"\W|^(?=\d)", "_", name)
