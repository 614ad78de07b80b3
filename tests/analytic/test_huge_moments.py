"""A moment is infinite only under a heavy tail, and never because a float has overflowed."""

import math

import pytest

from analytic import solve
from scenarios import Jackson, Priority


def one_server(unit, service):
    return Jackson(nodes={"a": {"arrival_rate": 0.2 / unit, "service": service}})


def breakdowns(unit, service):
    failures = {"nodes.a.uptime": {"mean": 9 * unit}, "nodes.a.repair": {"mean": unit}}
    return one_server(unit, service).with_values({"rerouting": "waiting"} | failures)


def two_classes(unit, service):
    high = {"priority": 1, "arrival_rate": 0.2 / unit, "service": service}
    return Priority(classes={"high": high, "low": high | {"priority": 2, "service": {"mean": unit}}})


def tenth_moment(system, unit, **service):
    (value,) = solve(system(unit, service | {"mean": unit}), "jobs_moment[10]").values()
    return value


@pytest.mark.parametrize("system", [one_server, breakdowns, two_classes])
def test_only_a_heavy_tail_makes_a_moment_infinite(system):
    usual, scaled = (tenth_moment(system, unit, kind="lognormal", scv=1000) for unit in (1, 1e14))
    assert usual.exact
    assert usual.value < math.inf
    assert not scaled.exact or scaled.value == pytest.approx(usual.value)
    assert not tenth_moment(system, 1e-14, kind="lognormal", scv=1e6).exact
    heavy, light = (tenth_moment(system, 1, kind="pareto", shape=shape) for shape in (11, 11.5))
    assert (heavy.exact, light.exact) == (True, True)
    assert heavy.value == math.inf > light.value
