"""The rows of delimited text, read by pandas once their dialect is known."""

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from curves.errors import InputError
from metamodel.data.tables.cells import Notation

SPACES = " "
# In a large file pandas converts all that it safely can. A small one can afford cell-by-cell care.
LARGE = 2**20
_COMMON_MISSING = ["NA", "NaN", "nan", "N/A", "#N/A", "#DIV/0!"]
_QUOTED_COMMA = re.compile(rb'"[^",\n]*\d,\d')


@dataclass(frozen=True)
class Body:
    """The rows start `offset` bytes and `lines_above` lines into `data`.

    With a `path` they are read from that file, and `data` need only be typical of it.
    """

    data: bytes
    offset: int
    lines_above: int
    delimiter: str
    width: int
    source: str
    path: str | None

    @cached_property
    def may_have_decimal_commas(self) -> bool:
        if self.delimiter != ",":
            return self.delimiter == ";" or self.data.find(b",", self.offset) >= 0
        quoted = self.data.find(b'"', self.offset) >= 0
        return quoted and bool(_QUOTED_COMMA.search(self.data, self.offset))

    def parse(self, notation: Notation, texts: Sequence[int] = ()) -> pd.DataFrame:
        """A row for each line, even an empty one, so that rows keep their numbers.

        The columns at the places `texts` stay as they are typed.
        """
        stream = io.BytesIO(self.data)
        stream.seek(self.offset)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                warnings.simplefilter("error", pd.errors.ParserWarning)
                return pd.read_csv(
                    self.path or stream,
                    skiprows=self.lines_above if self.path else 0,
                    compression=None,
                    sep=r"\s+" if self.delimiter == SPACES else self.delimiter,
                    header=None,
                    names=list(range(self.width)),
                    index_col=False,
                    skip_blank_lines=False,
                    skipinitialspace=self.data.find(b" ", self.offset) >= 0,
                    keep_default_na=False,
                    na_values=["", *_COMMON_MISSING] if len(self.data) > LARGE else [""],
                    **{"dtype": dict.fromkeys(texts, object) or None} | self._conversion(notation),
                )
        except (ValueError, OverflowError, OSError, pd.errors.ParserWarning) as error:
            raise self._explained(str(error).strip()) from None

    def _conversion(self, notation: Notation) -> dict[str, Any]:
        large = len(self.data) > LARGE
        mark = (notation.seen if large else None) if self.may_have_decimal_commas else "."
        mark = notation.stated or mark
        if mark is None or (mark == "," and (self.delimiter == "," or not large)):
            return {"dtype": object}
        if pandas_is_exact() or (large and f"0{mark}0000000".encode() not in self.data):
            return {"decimal": mark}
        return {"float_precision": "round_trip"} if mark == "." else {"dtype": object}

    def _explained(self, message: str) -> Exception:
        above = 0 if self.path else self.lines_above
        if found := re.search(r"in line (\d+), saw (\d+)", message):
            return too_wide(self.source, above + int(found[1]), int(found[2]), self.width)
        if found := re.search(r"inside string starting at row (\d+)", message):
            row = above + int(found[1]) + 1
            return InputError(f"{self.source}, row {row}: a quotation mark is never closed.")
        if "out of memory" in message:
            return MemoryError()
        return InputError(f"{self.source} cannot be read as a table: {message}")


@cache
def pandas_is_exact() -> bool:
    """Older versions keep 17 digits by default, and count leading zeros among them."""
    return pd.read_csv(io.StringIO("a\n0.000000000000000012345")).iloc[0, 0] == 1.2345e-17


def count_lines(data: bytes) -> int:
    """Several times quicker than `bytes.count`."""
    codes, size = np.frombuffer(data, np.uint8), 2**18
    return sum(int(np.count_nonzero(codes[i : i + size] == 10)) for i in range(0, len(data), size))


def too_wide(source: str, row: int, cells: int, width: int) -> InputError:
    return InputError(
        f"{source}, row {row}: there are {cells} cells where {width} are expected. A number or "
        "a label that holds the separator, such as 1,5 between commas, needs double quotes."
    )
