"""Lines into fields, and fields into numbers."""

import csv
import re

# None stands for any white space. The order settles lines that could be split in several ways.
DELIMITERS = (";", ",", "\t", "|", None)

# What spreadsheets leave in a cell that has no number, in the commonest languages: #N/A, #DIV/0!,
# #WERT!, or #### for a column that is too narrow. Such a field is no comment.
_CELL_ERROR = (
    r"#(?:(?:N/?[ABDV]|N\.A\.|ZAHL|GETTING_DATA|[¡¿]?[A-ZÀ-Ü][A-ZÀ-Ü/0]+[!?])"
    r'(?="?(?:[ \t]*(?:[;,|]|$)|[ \t]+[-+.#0-9]))|#{3,}(?="?[;,\t][-+.0-9]))'
)
CELL_ERROR = re.compile(_CELL_ERROR, re.MULTILINE)
_COMMENT = re.compile(rf'\s*+"?+(?!{_CELL_ERROR})(#|%|!|//)+')
_TRAILING_COMMENT = re.compile(rf"\s(?!{_CELL_ERROR})#.*")
_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[edq]([+-]?[0-9]+)|([+-][0-9]{3}))?")
_REAL = r"[-+]?[0-9.]+(?:[eEdD][-+]?[0-9]+)?"
_PAIR = re.compile(rf"(?<![\w)])\( *({_REAL}) *, *({_REAL}) *\)")
_PLUS_MINUS = re.compile(r"[ \t]*(?:±|\+/-|(?<=[ \t])\+-(?=[ \t]))[ \t]*")
_NOTATION = re.compile(
    r"±|\+/-|\s\+-\s|[0-9.]\([0-9.]+\)|[0-9.]\*?(?:[ijI]|im)\b|\( *[-+0-9.]+[^(),]*,"
)
_TAG = re.compile(r"\s*([A-Za-z_][\w.-]*:)\s")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)")


def unspaced(text: str, joint: str = "±") -> str:
    """Write `1.9 +/- 0.1` and `(1.9, 0.1)` without the spaces and commas that separate fields."""
    return _PLUS_MINUS.sub(joint, _PAIR.sub(r"(\1&\2)", text))


def has_notation(text: str) -> bool:
    return bool(_NOTATION.search(text))


def complex_number(field: str) -> complex | None:
    """(re&im), as `unspaced` leaves a pair; or a+bj and a+bi, with or without brackets."""
    text = field.strip("()").lower()
    if "&" in text:
        real, imaginary = map(number, text.split("&", 1))
        return None if real is None or imaginary is None else complex(real, imaginary)
    try:
        return (
            complex(re.sub(r"\*?(im?|j)$", "j", text).replace("+-", "-"))
            if text[-1:] in ("i", "j", "m")
            else None
        )
    except ValueError:
        return None


def tag(line: str) -> str:
    """The word with a colon that starts a row, as in the logs of MILC."""
    return match[1] if (match := _TAG.match(line)) else ""


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def before_comment(line: str) -> str:
    return "" if is_comment(line) else CELL_ERROR.sub("nan", line).split("#")[0]


def is_blank(line: str) -> bool:
    """Nothing but separators, or a ruler."""
    return not line.strip(' \t\xa0;,|"-=+:\x1a')


def uncommented(line: str) -> str:
    """A header may stand behind a comment sign."""
    return _COMMENT.sub("", line, count=1) if is_comment(line) else line


def split(line: str, delimiter: str | None, count: int = 0) -> list[str]:
    """The fields before any `#`. Empty ones at the end are dropped, down to `count` fields."""
    line = _TRAILING_COMMENT.sub("", line).lstrip("\ufeff")
    if delimiter is None:
        return [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', line)]
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    fields = [field.strip() for field in fields]
    while len(fields) > count and not fields[-1]:
        fields.pop()
    return fields


def number(field: str) -> float | None:
    """With a decimal point or comma, and Fortran's exponents 1.0D-03 and 1.0-100."""
    text = field.lower().replace(",", ".").replace("\u2212", "-")
    if match := _NUMBER.fullmatch(text):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    return float(text) if _NOT_FINITE.fullmatch(text) else None
