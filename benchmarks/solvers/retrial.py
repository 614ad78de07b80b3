"""Time the retrial solver on the paper's heaviest example, beside line-solver if that is installed.

Each solver runs in a process of its own, so that its peak memory can be told apart. line-solver needs
about 3 GB; `--alone` leaves it out.
"""

import importlib.util
import multiprocessing
import sys
import time
import tracemalloc

from benchmarks.solvers._memory import peak_megabytes
from queuecheck import load, solve

SCENARIO, ORBIT = "retrial-paper-extreme", 650.5189039
"""The mean orbit is from a direct solve of the written-out chain."""
METRICS = ["jobs[orbit]", "jobs", "jobs_var", "p_jobs[0]", "busy_period"]


def ours():
    scenario = load(SCENARIO)
    solve("retrial-paper-light")  # start-up: the imports of the first call
    return lambda: solve(scenario, METRICS, accuracy=1e-8)["jobs[orbit]"].value


def line_solver():
    from line_solver.api.qsys.retrial import qsys_bmapphnn_retrial

    scenario = load(SCENARIO)
    arrivals = {f"D{k}": matrix for k, matrix in enumerate(scenario.arrivals.to_array())}
    service = dict(zip(("beta", "S"), scenario.service.phase_type(), strict=True))
    retrials = {"alpha": scenario.retrial.rate, "gamma": 0.0, "p": 0.0, "R": 0}
    # Without a fixed level it keeps doubling its chain, past 10 GB.
    return lambda: qsys_bmapphnn_retrial(arrivals, service, 1, retrials, {"MaxLevel": 2000}).L_orbit


def measure(prepare):
    run = prepare()
    start = time.process_time()
    orbit = run()
    seconds = time.process_time() - start
    return seconds, peak_megabytes(), abs(orbit / ORBIT - 1)


def report(name, prepare):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        seconds, peak, error = pool.apply(measure, (prepare,))
    print(f"{name:12} {seconds:6.2f} s {peak:7,.0f} MB   relative error {error:.0e}")
    return seconds


def growth():
    """The same queue at rising loads: the cost per level should stay about level."""
    solve("retrial-paper-light")  # start-up
    for service_rate in (15.4, 15.1, 15.025):
        scenario = load(SCENARIO, {"service.mean": 4 / service_rate})
        start = time.process_time()
        (note,) = solve(scenario, METRICS).notes
        seconds = time.process_time() - start
        tracemalloc.start()
        solve(scenario, METRICS)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"load {scenario.load:.4f} {seconds:6.2f} s {peak:7.1f} MB allocated   {note}")


def main():
    print(SCENARIO)
    seconds = report("queuecheck", ours)
    if "--alone" not in sys.argv and importlib.util.find_spec("line_solver"):
        print(f"{report('line-solver', line_solver) / seconds:.0f} times as fast")
    growth()


if __name__ == "__main__":
    main()
