"""A blend as plain data, for saving. It keeps the means as they were weighted."""

from dataclasses import asdict, fields

import numpy as np

from metamodel.data import Experiment
from metamodel.estimation import saving
from metamodel.estimation.kriging.blend import Blend, Weighting
from metamodel.estimation.kriging.kernel import Kernel, Layout
from metamodel.estimation.kriging.member import CurveTrend, Member
from metamodel.estimation.kriging.observations import Observations
from metamodel.estimation.saving import Record


def blend_record(blend: Blend) -> Record:
    scales = {member.data.logarithmic: member.data for member in blend.members}
    return {
        "noise": saving.noise_record(blend.noise),
        "geometric": blend.members[0].layout.geometric,
        "scales": [
            {each.name: getattr(data, each.name) for each in fields(data) if each.name != "x"}
            for data in scales.values()
        ],
        "members": [_member_record(member) for member in blend.members],
        "weighting": asdict(blend.weighting),
        **{name: getattr(blend, name) for name in ("inflation", "df", "left_out")},
    }


def _member_record(member: Member) -> Record:
    record = {"kernel": asdict(member.kernel)}
    if isinstance(trend := member.trend, CurveTrend):
        return record | {"curve": saving.curve_record(trend.curve), "params": trend.theta}
    return record


def blend_from(stored: Record, runs: Experiment) -> Blend:
    def arrays(record: Record) -> Record:
        return {key: np.array(v) if isinstance(v, list) else v for key, v in record.items()}

    layout = Layout(runs.space, np.array(stored["geometric"]))
    scales = {s["logarithmic"]: Observations(runs.inputs, **arrays(s)) for s in stored["scales"]}
    weighting = Weighting(**arrays(stored["weighting"]))
    members = tuple(
        Member(
            layout,
            scales[logarithmic],
            CurveTrend(saving.curve_from(each["curve"]), np.array(each["params"], dtype=float))
            if "curve" in each
            else None,
            Kernel(**arrays(each["kernel"])),
        )
        for each, logarithmic in zip(stored["members"], weighting.logarithmic.tolist(), strict=True)
    )
    noise, left_out = saving.noise_from(stored["noise"], runs), np.array(stored["left_out"], float)
    return Blend(noise, members, weighting, stored["inflation"], stored["df"], left_out)
