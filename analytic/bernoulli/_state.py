"""The probability of a full state, with the order of the jobs in each queue."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Integral

from analytic._budget import budget_of
from analytic._solution import Value
from analytic.bernoulli._solver import Solver
from analytic.bernoulli._station import log, up_and_down
from scenarios import Bernoulli, InputError
from scenarios.internal import Source, load_as, suggest


def state_probability(
    scenario: Source,
    queues: Mapping[str, Sequence[tuple[str, int]]],
    down: Collection[str] | None = None,
) -> Value:
    """The steady-state probability of a full state, with the order of the jobs in each queue.

        π(x) = (1/K)·∏ₖ b(k − 1)/c(k) · ∏ⱼ [∏ₖ α(xⱼₖ)/Cⱼ(k)]·qⱼ^(nⱼ − Cⱼ(nⱼ))·pⱼ^(−nⱼ)·P(j is up or down)

    In a closed network α is 1, and the first product is 1 for the right number of jobs of each type.

    Args:
        scenario: A Bernoulli network, the path of its file or the name of a bundled one.
        queues: By station, its jobs from head to tail. A job is (type, stage), and the first station
            of a route is stage 1. A station that is left out is empty.
        down: The stations that are down, all others being up. By default, any.

    Returns:
        The probability. Where the product form does not hold, it is not exact, and has the reason.

    Raises:
        InputError: The state is not one of this network; UnstableError if there is no steady state.
    """
    scenario = load_as(Bernoulli, scenario)
    down = [down] if isinstance(down, str) else down
    if faults := list(_state_faults(scenario, queues, down or ())):
        raise InputError(*faults, source=scenario.facts.origin)
    scenario.require_stable()
    with budget_of(scenario.run):
        solver = Solver(scenario)
        if solver.law is None:
            return solver.without_formula
        logs = solver.law.log_state({name: [kind for kind, _ in jobs] for name, jobs in queues.items()})
    if down is not None:
        logs += sum(log(up_and_down(station)[name in down]) for name, station in scenario.nodes.items())
    return solver.labelled(solver.probability(logs), by_order=True)


def _state_faults(
    scenario: Bernoulli, queues: Mapping[str, Sequence[tuple[str, int]]], down: Collection[str]
) -> Iterator[str]:
    for field, names in (("queues", queues), ("down", down)):
        for name in names:
            if name not in scenario.nodes:
                yield f"{field}: '{name}' is not declared; {suggest(str(name), scenario.nodes)}"
    for name, jobs in queues.items():
        for position, job in enumerate(jobs, 1):
            where = f"queues.{name}.{position}"
            if not isinstance(job, tuple | list) or len(job) != 2 or not isinstance(job[1], Integral):
                yield f"{where}: write a job as (type, stage), such as ('{next(iter(scenario.types))}', 1)"
            elif job[0] not in scenario.types:
                yield f"{where}: '{job[0]}' is not a type; {suggest(str(job[0]), scenario.types)}"
            elif job[1] < 1 or scenario.types[job[0]].route[job[1] - 1 : job[1]] != (name,):
                yield f"{where}: stage {job[1]} of '{job[0]}' is not at this station; stages count from 1"
