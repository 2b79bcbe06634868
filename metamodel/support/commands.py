"""Command lines, by the rules of the system that they are typed on."""

import glob
import os
import re
import shlex
import sys
from collections.abc import Iterable


def command_line(words: Iterable[str]) -> str:
    """The words as they would be typed. The shells of Windows share only the double quote."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(
        word
        if re.fullmatch(r"[\w+=:./\\-]+", word)
        else '"' + re.sub(r'(\\*)("|$)', lambda m: 2 * m[1] + 2 * m[2], word) + '"'
        for word in words
    )


def expanded(files: list[str]) -> list[str]:
    """With wildcards filled in, which the shells of Windows leave to the program."""
    if sys.platform != "win32":
        return files
    matches = ([] if os.path.exists(file) else sorted(glob.glob(file)) for file in files)
    return [each for file, found in zip(files, matches, strict=True) for each in found or [file]]
