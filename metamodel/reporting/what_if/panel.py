"""The panel as a block of a report, with its caption."""

from collections.abc import Sequence

from curves.errors import InputError
from metamodel.questions import BestSetting
from metamodel.reporting.contents import Reply
from metamodel.reporting.findings import Findings, FitFindings
from metamodel.reporting.what_if import model_data
from metamodel.support.document import Block, Paragraph, WhatIf
from metamodel.support.formatting import listed

_MOST_RESPONSES = 12


def what_if(
    reported: Sequence[Findings], reply: Reply | None = None, still: Sequence[Block] = ()
) -> list[Block]:
    """It shows the metamodels that a `reply` used. `still` stands in where no script runs."""
    by_name = {str(place): each for place, each in enumerate(reported)}
    best = reply.answer if reply and isinstance(reply.answer, BestSetting) else None
    if reply:
        by_name = dict([*reply.used.items(), *reply.unused.items()][:_MOST_RESPONSES])
        by_name |= reply.used
    elif len(reported) > _MOST_RESPONSES:
        return list(still)
    if not (by_name and all(map(model_data.can_be_shown, by_name.values()))):
        return list(still)
    try:
        data = model_data.panel_data(by_name, best)
    except InputError as error:
        return [Paragraph(f"There is no what-if panel. {error}"), *still]
    return [WhatIf(data, " ".join(_caption([*by_name.values()], best)), still)]


def _caption(shown: Sequence[Findings], best: BestSetting | None) -> list[str]:
    bands = {each.band_in_words for each in shown}
    sentences = ["Each plot varies one input and holds the others."]
    if best and best.cases:
        sentences.append(
            f"The figures are averages over {listed(best.uncertain)}, as in the answer above. Away "
            f"from its setting they are approximate, as they rest on {len(best.cases)} samples."
        )
    else:
        sentences.append(
            "Solid dots are settings that were run. The shaded band is the 95% interval for the "
            "true value" + (f", and {bands.pop()}." if len(bands) == 1 else ".")
        )
    if best and best.readings[1:]:
        sentences.append("A dotted line with a tint beyond it is a limit.")
    if any(each.runs.region.ties for each in shown):
        sentences.append("Where inputs are tied, one of the others moves too, to keep the tie.")
    if not (best and best.cases) and any(isinstance(e, FitFindings) and e.surface for e in shown):
        sentences.append("The dashed line is the surface, a smooth fit that has no short formula.")
    if any(map(model_data.is_approximate, shown)):
        sentences.append(
            f"With more than {model_data.MOST_EXACT_POINTS:,} design points, the interval here is "
            "approximate, as it rests on a sample of them. The prediction is exact, and "
            "band() or metamodel predict gives the exact interval."
        )
    return sentences
