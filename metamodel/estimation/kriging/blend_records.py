"""A blend as plain data, for saving. It keeps the means as they were weighted."""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from metamodel.data import Experiment
from metamodel.estimation import saving
from metamodel.estimation.kriging.blend import Blend
from metamodel.estimation.kriging.kernel import Kernel
from metamodel.estimation.kriging.member import CurveTrend, Member
from metamodel.estimation.kriging.observations import Observations
from metamodel.estimation.kriging.percentiles import Lift, Percentiles
from metamodel.estimation.kriging.weighting import Weighting
from metamodel.estimation.saving import Record
from metamodel.support.links import LINKS, Link
from metamodel.support.possible import Possible


def blend_record(blend: Blend) -> Record:
    scales = {member.data.link: member.data for member in blend.members}
    return {
        "noise": saving.noise_record(blend.noise),
        "y_range": [blend.possible.low, blend.possible.high],
        "origins": blend.members[0].space.origins,
        "scales": [_data_record(data) for data in scales.values()],
        "lift": _lift_record(blend.lift) if isinstance(blend, Percentiles) else None,
        "members": [
            _member_record(member) | {"scale": [*scales].index(member.data.link)}
            for member in blend.members
        ],
        "weighting": {key: value for key, value in vars(blend.weighting).items() if key != "links"},
        **{name: getattr(blend, name) for name in ("inflation", "df", "left_out", "hidden_noise")},
    }


def _data_record(data: Observations) -> Record:
    own = {each.name: getattr(data, each.name) for each in fields(data) if each.name != "x"}
    return own | {"link": link_record(data.link)}


def _lift_record(lift: Lift) -> Record:
    members = {
        name: {"data": _data_record(member.data), "kernel": asdict(member.kernel)}
        for name, member in {"spread": lift.spread, "shape": lift.shape}.items()
    }
    plain = {name: getattr(lift, name) for name in ("ladder", "place", "inflation")}
    return {"link": link_record(lift.link), **members, **plain}


def _link_from(stored: Record) -> Link:
    return replace(LINKS[stored["name"]], origin=stored["origin"], unit=stored["unit"])


def link_record(link: Link) -> Record:
    return {"name": link.name, **asdict(link)}


def _member_record(member: Member) -> Record:
    record = {"kernel": asdict(member.kernel)}
    if isinstance(trend := member.trend, CurveTrend):
        return record | {"curve": saving.curve_record(trend.curve), "params": trend.theta}
    return record


def blend_from(stored: Record, runs: Experiment) -> Blend:
    def arrays(record: Record) -> Record:
        return {key: np.array(v) if isinstance(v, list) else v for key, v in record.items()}

    def observations(link: Record, **rest: Any) -> Observations:
        return Observations(runs.inputs, link=_link_from(link), **arrays(rest))

    def member(kernel: Record, scale: int, curve: Any = None, params: Any = None) -> Member:
        trend = curve and CurveTrend(saving.curve_from(curve), np.array(params, dtype=float))
        return Member(space, scales[scale], trend, Kernel(**arrays(kernel)))

    space = replace(runs.space, origins=np.array(stored["origins"], dtype=float))
    scales = [observations(**each) for each in stored["scales"]]
    members = tuple(member(**each) for each in stored["members"])
    links = tuple(each.data.link for each in members)
    weighting = Weighting(links, **arrays(stored["weighting"]))
    noise, left_out = saving.noise_from(stored["noise"], runs), np.array(stored["left_out"], float)
    newer = Possible.of(stored.get("y_range")), stored.get("hidden_noise", 0.0)
    parts = noise, members, weighting, stored["inflation"], stored["df"], left_out, *newer
    if not (lift := stored.get("lift")):
        return Blend(*parts)
    spread, shape = (
        Member(space, observations(**each["data"]), None, Kernel(**arrays(each["kernel"])))
        for each in (lift["spread"], lift["shape"])
    )
    rest = np.array(lift["ladder"], dtype=float), lift["place"], lift["inflation"]
    return Percentiles(*parts, lift=Lift(_link_from(lift["link"]), spread, shape, *rest))
