"""Text files as people save them: gzipped or not, in any common encoding, with any newline."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

import chardet

from h4mpi._errors import InputError, refuse_placeholder

# Numbers and column names are ASCII, so a wrong guess about other bytes changes no result.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_SAMPLE = 2**16  # bytes


@contextmanager
def open_text(path: str) -> Iterator[TextIO]:
    try:
        refuse_placeholder(path)
        with io.BufferedReader(io.FileIO(path), _SAMPLE) as file:
            zipped = file.peek(2).startswith(b"\x1f\x8b")
            stream: Any = (
                io.BufferedReader(gzip.GzipFile(fileobj=file), _SAMPLE) if zipped else file
            )
            encoding = chardet.detect(stream.peek(_SAMPLE), include_encodings=_ENCODINGS)[
                "encoding"
            ]
            if encoding is None:
                raise InputError(
                    f"{path} is not a text file (for `ingest`, --format names the binary ones)"
                )
            with io.TextIOWrapper(stream, encoding, "replace") as text:
                yield text
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}") from None
