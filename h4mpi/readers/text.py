"""Text files as people save them: gzipped or not, in UTF-8, UTF-16 or Latin-1, with any newline."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TextIO

from h4mpi._errors import InputError, refuse_placeholder

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_latin1(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("latin-1"), error.end


# Numbers and column names are ASCII, so a wrong guess about other bytes changes no result.
codecs.register_error("h4mpi-latin-1", _as_latin1)


@contextmanager
def open_text(path: str) -> Iterator[TextIO]:
    try:
        refuse_placeholder(path)
        with ExitStack() as stack:
            stream: Any = stack.enter_context(open(path, "rb"))
            if stream.peek(2).startswith(b"\x1f\x8b"):
                stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
            encoding = _encoding(stream.peek(256)[:256], path)
            yield stack.enter_context(io.TextIOWrapper(stream, encoding, "h4mpi-latin-1"))
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}"
        ) from None


def _encoding(start: bytes, path: str) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" not in start:
        return "utf-8-sig"
    even, odd = start[0::2], start[1::2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    raise InputError(f"{path} is not a text file (for `ingest`, --format names the binary ones)")
