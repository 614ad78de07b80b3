"""The inputs of a simulation, recovered from its log: services, arrivals, patience and routing."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from scenarios import Deterministic, Empirical
from validation._logs.auditing.case import Case, Node
from validation._logs.auditing.durations import Sample, judge
from validation._logs.auditing.evidence import TOO_SHORT, Evidence, apart, at, untested
from validation._logs.auditing.plan import Flow
from validation._logs.auditing.rules import verdict_on
from validation._logs.auditing.work import work_at
from validation._logs.findings import Curves
from validation._logs.laws import law_of
from validation._logs.log import ABANDONED, LOST, SERVED, Floats, Mask
from validation._logs.samples import FEWEST, chance_of_count, in_order_of

_NO_CLASSES = "the log has no classes"
_NO_JOBS = "the log does not say which visits are one job's"


def inputs_at(node: Node) -> Iterator[Evidence]:
    station = node.station
    if (is_stray := node.flow == -2).any():
        fault = "is a visit that the scenario has no route to"
        yield verdict_on(node, "route", node.visits, is_stray, node.visits.arrival, lambda _: (fault, []))
    work = None if "service" in station.untested or not len(node.visits) else work_at(node)
    for flow in station.flows:
        own = node.of(flow)
        no_class = None if (node.flow != -1).all() else _NO_CLASSES
        around: dict[str, Floats] = {}
        reason = station.untested.get("arrivals") or no_class or _why_no_arrivals(node)
        if not reason:
            yield from _arrivals(node, flow, own, around)
        elif flow.gaps or node.case.plan.is_opaque:
            yield untested("input", flow.place, "arrivals", reason)

        known = np.flatnonzero(own & ~np.isnan(work.amount)) if work else np.arange(0)
        if work and flow.service and len(known):
            index = known[in_order_of(work.began[known])]
            values, slack, rows = work.amount[index], work.slack[index], node.visits.row[index]
            allowance = _allowance(node.case, flow.service.mean, slack)
            sample = Sample(
                flow.place, "service", f"services{_of(node, flow)}", values, slack, rows, allowance
            )
            yield from judge(sample, flow.service, {what: gaps[index] for what, gaps in around.items()})
        else:
            reason = station.untested.get("service") or no_class or (work and work.reason) or TOO_SHORT
            yield untested("input", flow.place, "service", reason)

        if flow.patience:
            reason = no_class or _why_no_patience(node)
            yield untested("input", flow.place, "patience", reason) if reason else _patience(node, flow, own)
        if node.case.plan.has_routes:
            reason = station.untested.get("routing") or _why_no_routing(node.case, flow)
            yield untested("input", flow.place, "routing", reason) if reason else _routing(node, flow, own)


def _of(node: Node, flow: Flow) -> str:
    return f" {'at' if node.station.name else 'of'} `{flow.place}`" if flow.place else ""


def _allowance(case: Case, mean: float, slack: Floats) -> float:
    """Rounding both ends of a duration leaves its mean alone, unless the times keep step with the clock."""
    tick = case.log.clock.tick
    laws = [time for flow in case.flows for time in (flow.service, flow.gaps)]
    keeps_step = any(isinstance(time, Deterministic | Empirical) for time in laws)
    if keeps_step or case.log.clock.slack > tick or slack.max(initial=0) > 1.1 * tick:
        return float(slack.mean()) / 2
    return min(tick / 2, tick**2 / mean / 6)


def _why_no_arrivals(node: Node) -> str | None:
    case = node.case
    if "arrival" not in case.log.has:
        return "the log has no arrival times"
    if (
        case.plan.has_routes
        and not case.is_linked
        and any(f.routes.keys() & node.station.flows for f in case.flows)
    ):
        return _NO_JOBS
    if node.omits_leavers:
        return "the log leaves out the jobs that give up"
    return None


def _arrivals(node: Node, flow: Flow, own: Mask, around: dict[str, Floats]) -> Iterator[Evidence]:
    """Also puts in `around`, for each visit from outside, the gaps before and after its arrival."""
    case, visits, tick = node.case, node.visits, node.case.log.clock.tick
    is_tied = case.log.paths.is_tied[node.index] if case.is_linked else np.zeros(len(visits), dtype=bool)
    is_new = own & case.log.paths.is_first[node.index] if case.is_linked else own
    if not flow.gaps:
        wrong = is_new & ~is_tied & case.complete.holds(visits.run, visits.arrival)
        if wrong.any():
            fault = "comes from outside, where the scenario has no arrivals"
            yield verdict_on(node, "entry", visits, wrong, visits.arrival, lambda _: (fault, []))
        return
    subject, index = f"gaps between arrivals{_of(node, flow)}", np.flatnonzero(is_new)
    is_fine = tick * flow.gaps.rate * math.sqrt(len(index)) < 0.05
    if node.hides_losses and not (flow.gaps.is_exponential and len(flow.batch) == 1):
        yield untested("input", flow.place, "arrivals", "the log leaves out the jobs that find no room")
        return
    if len(flow.batch) > 1:
        if not is_fine:
            yield untested(
                "input", flow.place, "arrivals", "the times are rounded too coarsely to show batches"
            )
            return
        firsts = np.flatnonzero(np.diff(visits.arrival[index], prepend=-np.inf) > case.log.clock.slack)
        sizes, index = np.diff(firsts, append=len(index)), index[firsts]
        yield _batches(node, flow, sizes[case.complete.holds(visits.run[index], visits.arrival[index])])
    times, window = visits.arrival[index], case.complete if node.hides_losses else case.usual
    clock, slack, length = times, np.full(len(times), 1.02 * tick), window.length
    if node.hides_losses:  # a Poisson stream stays one on a clock that stops while the node is full
        room = node.present.having(node.present.values < node.station.capacity)
        clock, subject = room.area(times), f"{subject}, not counting the time without room,"
        slack[:-1] *= 1 + room.change(times[1:] + tick) - room.change(times[:-1] - tick)
        length = float(np.maximum(room.area(window.high) - room.area(window.low), 0).sum())
    gaps = np.append(np.where(np.diff(visits.run[index]) == 0, np.diff(clock), np.nan), np.nan)[: len(index)]
    is_used = window.holds(visits.run[index], times) & ~np.isnan(gaps)
    due = length * flow.gaps.rate
    if is_used.sum() < FEWEST and due > 10 * FEWEST * max(flow.gaps.scv, 1):
        message = f"only {is_used.sum()} jobs arrive from outside{_of(node, flow)}, where {due:,.0f} are due"
        picture = Curves("Arrivals", "", [0], [int(is_used.sum())], [due], ["from outside"])
        yield Evidence(
            "input", flow.place, "arrivals_mean", int(is_used.sum()), 0.0, message, picture=picture
        )
        return
    if len(flow.batch) == 1 and not node.hides_losses:
        used = np.where(is_used, gaps, np.nan)
        for what, values in (
            ("the gap before their job", np.roll(used, 1)),
            ("the gap after their job", used),
        ):
            around[what] = np.full(len(visits), np.nan)
            around[what][index] = np.where(_is_alone(times, tick), values, np.nan)
    allowance = _allowance(case, flow.gaps.mean, slack) + flow.gaps.mean * is_tied.sum() / max(len(index), 1)
    rows = visits.row[np.roll(index, -1)][is_used]
    yield from judge(
        Sample(flow.place, "arrivals", subject, gaps[is_used], slack[is_used], rows, allowance), flow.gaps, {}
    )


def _is_alone(times: Floats, tick: float) -> Mask:
    """Jobs that arrive at one rounded time are sorted by their ends, which would tie services to gaps."""
    is_apart = np.diff(times, prepend=-np.inf, append=np.inf) > tick / 2
    return is_apart[:-1] & is_apart[1:]


def _shares(
    flow: Flow, name: str, counts: list[int], shares: list[float], unsure: int
) -> tuple[Evidence, int]:
    """The evidence on some shares, and the one that is furthest off. `unsure` more could belong to any."""
    total = sum(counts) + unsure
    chances = [chance_of_count(k, k + unsure, total, p) for k, p in zip(counts, shares, strict=True)]
    parts = max(sum(0 < p < 1 for p in shares), 1)
    parts = 1 if parts == 2 else parts  # the two tests are one
    worst = min(range(len(counts)), key=lambda i: (round(math.log(chances[i] + 1e-300), 3), shares[i] > 0))
    error = max(math.sqrt(max(p * (1 - p) for p in shares) / total), 0.5 / total)
    evidence = Evidence("input", flow.place, name, total, min(chances[worst] * parts, 1.0), parts=parts)
    evidence = replace(evidence, observed=counts[worst] / total, expected=shares[worst])
    return replace(evidence, measure="share", error=error, allowance=unsure / total), worst


def _batches(node: Node, flow: Flow, sizes: Floats) -> Evidence:
    if len(sizes) < FEWEST:
        return untested("input", flow.place, "batch", TOO_SHORT)
    largest = len(flow.batch)
    counts = np.bincount(np.minimum(sizes, largest + 1), minlength=largest + 2)[1:].tolist()
    merged = min(counts[-1], 3 + int(0.2 * math.sqrt(len(sizes))))  # two batches at one rounded time
    counts[-1] -= merged
    evidence, worst = _shares(flow, "batch", counts, [*flow.batch, 0.0], merged)
    size = f"{worst + 1}" if worst < largest else f"more than {largest}"
    share = apart(evidence.observed or 0, evidence.expected or 0)
    observed = [count / len(sizes) for count in counts]
    picture = Curves(
        "The share of each size", "jobs in a batch", range(1, largest + 2), observed, [*flow.batch, 0]
    )
    return replace(
        evidence, message=f"the share of batches{_of(node, flow)} of {size} is {share}", picture=picture
    )


def _why_no_routing(case: Case, flow: Flow) -> str | None:
    if not case.is_linked:
        return _NO_JOBS
    if (case.flow == -1).any():
        return _NO_CLASSES
    for node in case.nodes:
        is_next = flow.routes.keys() & node.station.flows
        if is_next and (node.omits_leavers or (node.hides_losses and not node.station.blocks)):
            return f"the log leaves out the jobs that `{node.station.name}` does not serve"
    return None


def _routing(node: Node, flow: Flow, own: Mask) -> Evidence:
    case, visits = node.case, node.visits
    index = node.index[own & (visits.outcome == SERVED) & case.complete.holds(visits.run, visits.end)]
    if len(index) < FEWEST:
        return untested("input", flow.place, "routing", TOO_SHORT)
    following = case.log.paths.next[index]
    is_sure = ~case.log.paths.is_unsure[index] & ((following < 0) | (case.flow[following] >= 0))
    index, following = index[is_sure], following[is_sure]
    went = np.where(following >= 0, case.flow[following], len(case.flows))
    shares = {case.flows.index(to): share for to, share in flow.routes.items()}
    leaving = 1 - math.fsum(shares.values())
    shares[len(case.flows)] = leaving if leaving > 1e-9 else 0.0
    tally = np.bincount(went, minlength=len(case.flows) + 1)
    targets = [i for i in sorted({*shares, *np.flatnonzero(tally).tolist()}) if tally[i] or shares[i]]
    counts, expected = tally[targets].tolist(), [min(shares.get(i, 0.0), 1.0) for i in targets]
    evidence, worst = _shares(flow, "routing", counts, expected, int((~is_sure).sum()))
    names = [case.flows[i].place or "" if i < len(case.flows) else "leaves" for i in targets]
    where = f"goes on to `{names[worst]}`" if targets[worst] < len(case.flows) else "leaves the network"
    message = (
        f"{at(flow.place)}the share of jobs that {where} is {apart(evidence.observed or 0, expected[worst])}"
    )
    row = None if expected[worst] else int(case.log.visits.row[index[went == targets[worst]][0]])
    observed = [count / evidence.count for count in counts]
    picture = Curves("The share that goes each way", "next", range(len(names)), observed, expected, names)
    return replace(
        evidence, message=message + (f", as in row {row}" if row else ""), row=row, picture=picture
    )


def _why_no_patience(node: Node) -> str | None:
    if "start" not in node.case.log.has:
        return "the log has no start times"
    return "the log does not show when jobs give up" if node.hides_leavers else None


def _patience(node: Node, flow: Flow, own: Mask) -> Evidence:
    """The number that give up by some wait, against the hazard of all the waiting up to then."""
    assert flow.patience
    visits, law, slack = node.visits, law_of(flow.patience), 1.02 * node.case.log.clock.tick
    visits = visits[own & (visits.outcome != LOST) & node.case.usual.holds(visits.run, visits.arrival)]
    waits, has_left = visits.wait_end - visits.arrival, visits.outcome == ABANDONED
    if (waits > 0).sum() < FEWEST:
        return untested("input", flow.place, "patience", TOO_SHORT)
    longest = np.where((waits > 0) | has_left, waits + slack, waits)
    tests = []
    for limit in (math.inf, *law.quantile(np.array([0.05, 0.2, 0.5])).tolist()):
        fewest, most = (int((has_left & (waits + side <= limit)).sum()) for side in (slack, -slack))
        low, due, high = (
            float(law.hazard(np.minimum(w, limit)).sum()) for w in (waits - slack, waits, longest)
        )
        too_many = special.pdtrc(fewest - 1, high) if fewest else 1.0
        tests.append((2 * float(min(too_many, special.pdtr(most, low))), limit, fewest, due))
    chance, limit, count, due = min(tests, key=lambda test: max(test[0], 1e-9))
    within = f" within {limit:.4g}" if limit < math.inf else ""
    message = (
        f"{at(flow.place)}{count:,} jobs give up{within}, where their patience and waits give {due:,.0f}"
    )
    grid = np.linspace(0, float(np.quantile(waits[waits > 0], 0.99)), 21)[1:]
    observed = np.sort(waits[has_left]).searchsorted(grid, "right").tolist()
    expected = [float(law.hazard(np.minimum(waits[waits > 0], time)).sum()) for time in grid]
    picture = Curves(
        "How many give up within each wait", "wait", grid.tolist(), observed, expected, has_bars=False
    )
    evidence = Evidence("input", flow.place, "patience", len(waits), min(chance * len(tests), 1.0), message)
    evidence = replace(
        evidence, observed=tests[0][2], expected=tests[0][3], picture=picture, parts=len(tests)
    )
    return replace(evidence, error=1 / math.sqrt(max(tests[0][3], 1)))
