"""Results to draw: written out where the numbers matter, and from tiny runs where the whole path does."""

from functools import cache

from scenarios import from_dict
from validation import Check, Point, Sweep, sweep, validate

GAMMA, SCV = "variant-jackson-gamma-service", "nodes.first.service.scv"
QUICK = {"tolerance": 0.2, "engines": "compiled", "max_events": 2e6, "workers": 1}
MARKUP = "</title></pre><img src=x onerror=alert(1)><script>alert(2)</script> & 'it\"s' {{ 7 * 7 }}"
NODE = '<b>$a_1$ & "it\'s" ' + "w" * 80


def queue(arrival_rate=0.5, node="a", **fields):
    nodes = {node: {"arrival_rate": arrival_rate, "service": {"rate": 1}}}
    return from_dict({"system": "jackson", "name": "queue", "nodes": nodes} | fields)


def check(value=2.0, estimate=2.01, **fields):
    """An exact value that an estimate agrees with, unless `fields` say otherwise."""
    usual = {"metric": "jobs", "engine": "compiled", "exact": True, "verdict": "agree", "margin": 0.04}
    interval = {"estimate": estimate, "low": estimate - 0.02, "high": estimate + 0.02, "std_error": 0.005}
    return Check(analytic=value, **usual | interval | fields)


def point(values, *checks):
    """Without checks, it is unstable."""
    options = {"seed": 1, "tolerance": 0.02, "confidence": 0.999, "inputs": queue().to_dict()}
    verdict = checks[0].verdict if checks else "unstable"
    return Point(scenario="queue", verdict=verdict, checks=checks, values=values, **options)


def grid(*points):
    return Sweep("queue", tuple(points[0].values), points)


@cache
def hostile_validation():
    claims = [{"metric": f"jobs[{NODE}]", "value": 7, "source": MARKUP}]
    return validate([queue(node=NODE, name=MARKUP, title=MARKUP, claims=claims), GAMMA], **QUICK)


@cache
def hostile_sweep(engines="compiled"):
    vary = {f"nodes.{NODE}.arrival_rate": [0.3, 0.5, 1.5], "title": [MARKUP, "$x^$"]}
    return sweep(queue(node=NODE, name=MARKUP), vary, f"jobs[{NODE}]", **QUICK | {"engines": engines})
