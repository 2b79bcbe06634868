"""Limits on size, far above real use, so that a wrong file is refused before it fills memory."""

from curves.errors import InputError

MOST = {
    "bytes": 4 * 2**30,
    "bytes of workbook or JSON": 2**30,
    "rows": 50_000_000,
    "columns": 20_000,
    "cells": 500_000_000,
    "workbook cells": 50_000_000,
    "files": 100_000,
    "groups": 1_000,
}


def check_size(source: str, amount: int, unit: str) -> None:
    if amount > MOST[unit]:
        raise InputError(
            f"{source} is too large: the limit is {MOST[unit]:,} {unit}, and it has at least "
            f"{amount:,}. Keep only the rows and columns that you need."
        )


def check_shape(source: str, rows: int, columns: int) -> None:
    check_size(source, rows, "rows")
    check_size(source, columns, "columns")
    check_size(source, rows * columns, "cells")
