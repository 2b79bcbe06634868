"""Column names: finding the one that the user means, and what common names stand for."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from curves.errors import InputError, suggestion
from metamodel.support.commands import command_line
from metamodel.support.formatting import listed

_NUMBERED = "(?:no|nr|num|number|id|idx|index)?"
# Each tuple is in order of preference.
REPLICATION = (
    f"(?:replication|replicate|rep|repl|repetition|repeat|macrorep|macroreplication){_NUMBERED}",
    "(?:random|rng|rand)?seed(?:set)?|rng",
    f"(?:iteration|trial){_NUMBERED}",
)
RUN = (f"(?:run|simulation|sim){_NUMBERED}",)
LABEL = REPLICATION + RUN
STEP = (f"(?:time)?(?:steps?|ticks?){_NUMBERED}|cycle",)
# As often an input or an output as a clock, so the rows must bear it out.
CLOCK = (
    "(?:sim|simulation|model)?(?:time|clock)|t|timestamp|minute|hour|day|week|month|year|period",
    f"(?:observation|obs|customer|job|entity|batch|generation|iteration){_NUMBERED}",
)
SCENARIO = (f"(?:scenario|designpt|designpoint|point|config|configuration){_NUMBERED}",)
AGENT = (f"agent{_NUMBERED}|who|(?:unique|obj|turtle|person|individual|household)id",)
BLOCK = (f"(?:block|blk)s?{_NUMBERED}",)
INDEX = (r"index|idx|id|row(?:no|number|id)?|unnamed\d+|agentid",)
MEAN = ("mean|average|avg",)
SD = ("sd|std|stdev|stddev|standarddeviation|stdeviation",)
VARIANCE = ("var|variance",)
STANDARD_ERROR = ("se|sem|stderr|stderror|standarderror",)
COUNT = (
    "count|(?:n|num|numberof)?(?:runs|reps|replications|replicates)|samplesize",
    "n|num|(?:n|num)(?:rep|run|obs|sims?|samples?)",
)
SPREAD = SD + VARIANCE + STANDARD_ERROR
# Spreads that a summary cannot use, as their level or their meaning is not stated.
OTHER_SPREAD = (r"halfwidth\d*|ci\d*|\d+ci|sigma",)
_HOW_MANY = "(?:n|no|num|number|numberof|total)?"
SUCCESSES = (f"{_HOW_MANY}success(?:es)?(?:count)?",)
TRIALS = (f"{_HOW_MANY}(?:trials|attempts|tries)", "n?(?:total|tested|exposed)|outof|samplesize|n")

# Names are cut here, so that a line that is no header cannot hold up the patterns.
_LONGEST = 500
_UNIT = re.compile(r"(?<=\S)\s*[(\[][^()\[\]]*[)\]]$")


def tidy(name: object) -> str:
    """A name on one line, without the invisible characters that nobody could type."""
    words = " ".join(unicodedata.normalize("NFC", str(name)).split())
    return "".join(letter for letter in words if letter.isprintable())[:_LONGEST].strip()


def unguarded(cell: Any) -> Any:
    """Without the apostrophe that keeps a spreadsheet from running the text, which our CSV has."""
    guarded = isinstance(cell, str) and cell.startswith(("'=", "'+", "'-", "'@"))
    return cell[1:] if guarded else cell


def key(name: str) -> str:
    """What is left of a name without case, spacing and punctuation."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    # A point or sign that belongs to a number tells 1.5 from 15, and -1 from 1.
    return re.sub(r"(?!(?<=\d)\.\d|(?<!\w)-\d)[\W_]", "", folded) or folded


def without_unit(name: str) -> str:
    return _UNIT.sub("", name[:_LONGEST])


def means(name: str, patterns: Sequence[str]) -> bool:
    return any(re.fullmatch(pattern, key(without_unit(name))) for pattern in patterns)


def is_identifier(name: str) -> bool:
    """Whether a column only tells scenarios or rows apart, by its name."""
    counter = f"(?:sample|experiment|exp|design|case|cfg|param(?:eter)?set){_NUMBERED}"
    ends_in_id = re.search(r"(?:[\W_](?i:id|idx)|[a-z](?:Id|ID))$", name)
    return bool(ends_in_id) or means(name, (*SCENARIO, *INDEX, counter))


def is_key(name: str) -> bool:
    return is_identifier(name) or means(name, LABEL)


def first_meaning(columns: Iterable[str], patterns: Sequence[str]) -> str | None:
    """The first column that matches the most preferred pattern."""
    keys = {name: key(without_unit(name)) for name in columns}
    found = (name for pattern in patterns for name in keys if re.fullmatch(pattern, keys[name]))
    return next(found, None)


def matches(name: str, columns: Sequence[str]) -> list[str]:
    """The columns that `name` can mean, by the strictest comparison that finds any."""
    if name in columns:
        return [name]
    wanted = key(name)
    return (
        [column for column in columns if column.casefold() == tidy(name).casefold()]
        or [column for column in columns if key(column) == wanted]
        or [column for column in columns if key(without_unit(column)) == wanted]
    )


def meant(name: str, columns: Sequence[str]) -> list[str]:
    """As `matches`, but in a file with no header a name can be a number."""
    return matches(name, columns) or matches(f"column {name}", columns)


def find(name: str, columns: Sequence[str], flag: str, source: str) -> str:
    found = meant(name, columns) if name.isdecimal() else matches(name, columns)
    if len(found) > 1:
        raise InputError(
            f"{flag} {name!r} could mean {quoted(found)} in {source}. Give it in full."
        )
    if not found:
        raise InputError(
            f"{source} has no column {name!r} (for {flag}).{suggestion(name, columns)} "
            f"Its columns are {quoted(columns, 30)}."
        )
    return found[0]


def quoted(names: Iterable[str], most: int = 8) -> str:
    return listed((repr(name[:80]) for name in names), most)


def typed(text: str) -> str:
    """As it would be typed after a flag."""
    return command_line([text])
