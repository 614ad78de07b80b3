"""Models for LDES, the C++ simulator in line-solver. It runs as a child process, whose time is counted."""

import line_solver as line

from benchmarks import _contenders as given
from benchmarks._contenders import Turn
from benchmarks._measure import timed

# Without its bundled binary, line-solver would download a Java engine and run that.
if line.SolverLDES._get_ldes_native_path() is None:
    raise ImportError("its C++ engine does not run on this platform")
line.GlobalConstants.set_verbose(line.VerboseLevel.SILENT)


def priority(duration: float, seed: int) -> Turn:
    model = line.Network("priority")
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    queue = line.Queue(model, "queue", line.SchedStrategy.FCFSPRPRIO)
    classes = [line.OpenClass(model, f"c{rank}", rank) for rank in range(len(given.CLASS_RATES))]
    routing = model.init_routing_matrix()
    for jobs, rate in zip(classes, given.CLASS_RATES, strict=True):
        source.set_arrival(jobs, line.Exp(rate))
        queue.set_service(jobs, line.Exp(given.CLASS_SERVICE_RATE))
        routing.set(jobs, jobs, source, queue, 1.0)
        routing.set(jobs, jobs, queue, sink, 1.0)
    model.link(routing)
    return _run(model, 1, round(sum(given.CLASS_RATES) * duration), seed)


def tandem(duration: float, seed: int) -> Turn:
    model = line.Network("tandem")
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    a, b, c = (line.Queue(model, name, line.SchedStrategy.FCFS) for name in "abc")
    jobs = line.OpenClass(model, "jobs")
    source.set_arrival(jobs, line.Exp(given.ARRIVAL_RATE))
    for queue in a, b, c:
        queue.set_service(jobs, line.Exp(given.NODE_SERVICE_RATE))
    routing = model.init_routing_matrix()
    links = (source, a, 1.0), (a, b, 1.0), (b, c, 1.0), (c, a, given.FEEDBACK), (c, sink, 1 - given.FEEDBACK)
    for link in links:
        routing.set(jobs, jobs, *link)
    model.link(routing)
    return _run(model, 0, round(given.NODES * given.VISIT_RATE * duration), seed)


def _run(model: line.Network, job_class: int, completions: int, seed: int) -> Turn:
    """LDES stops after `samples` service completions."""
    solver = line.SolverLDES(model, samples=completions, seed=seed, verbose="silent")
    result, seconds = timed(solver.runAnalyzer)
    return Turn(completions, seconds, float(result.RN[1:, job_class].mean()))  # row 0 is the source
