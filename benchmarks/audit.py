"""How often `audit` raises a false alarm, what it finds, what `fit` recovers, and what a long log costs.

    python -m benchmarks.audit [--only alarms power fit cost] [--logs 40] [--rows 1000000]

False alarms are counted at confidences of 0.9 and 0.99 too, since 0.999 would need thousands of logs.
"""

import argparse
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

import queuecheck
from benchmarks import logs

JOBS = 30_000
LOGNORMAL = {"kind": "lognormal", "mean": 1.0, "scv": 4.0}


def replicated(rng):
    return pd.concat([logs.desk(rng, 1000, 0.8).assign(replication=k) for k in range(30)])


def lognormal(rng):
    return logs.desk(rng, JOBS, 0.7, rng.lognormal(-np.log(5) / 2, np.sqrt(np.log(5)), JOBS))


def cut(make, tick=None):
    return lambda rng: logs.as_it_comes(make(rng), rng, tick)


RIGHT = {
    "M/M/1 at load 0.7": (logs.desk_scenario(0.7), cut(lambda rng: logs.desk(rng, JOBS, 0.7))),
    "M/M/1 at load 0.9": (logs.desk_scenario(0.9), cut(lambda rng: logs.desk(rng, JOBS, 0.9))),
    "M/M/1 at load 0.98": (logs.desk_scenario(0.98), cut(lambda rng: logs.desk(rng, JOBS, 0.98))),
    "M/M/1 at load 0.8, 3,000 jobs": (logs.desk_scenario(0.8), cut(lambda rng: logs.desk(rng, 3000, 0.8))),
    "M/M/1 at load 0.8, 30 runs from empty": (logs.desk_scenario(0.8), replicated),
    "M/M/20 at load 0.9, rounded to 0.1": (
        logs.desk_scenario(0.9, servers=20),
        cut(lambda rng: logs.desk(rng, JOBS, 0.9, servers=20), 0.1),
    ),
    "lognormal services with scv 4": (logs.desk_scenario(0.7, LOGNORMAL), cut(lognormal)),
    "clinic, rounded to 1/60": (logs.CLINIC, cut(lambda rng: logs.clinic(rng, JOBS), 1 / 60)),
    "priorities at load 0.9": (
        logs.two_classes_scenario(0.9, preempts=False),
        cut(lambda rng: logs.two_classes(rng, JOBS, 0.9, preempts=False)),
    ),
    "preemption at load 0.8, rounded to 0.01": (
        logs.two_classes_scenario(0.8, preempts=True),
        cut(lambda rng: logs.two_classes(rng, JOBS, 0.8, preempts=True), 0.01),
    ),
}

FAULTS = {
    "last come, first served": ("order", lambda rng: {"ranks": -np.arange(JOBS)}),
    "a server too many": ("servers", lambda rng: {"servers": 3}),
    "a server too few": ("idle", lambda rng: {"servers": 1}),
    "a service rate 5% too low": ("service_mean", lambda rng: {"services": rng.exponential(1 / 0.95, JOBS)}),
    "a service rate 5% too high": ("service_mean", lambda rng: {"services": rng.exponential(1 / 1.05, JOBS)}),
    "gamma services of shape 1.3": ("service_law", lambda rng: {"services": rng.gamma(1.3, 1 / 1.3, JOBS)}),
    "services with a correlation of 0.1": (
        "service_independence",
        lambda rng: {"services": logs.correlated(rng, JOBS, 0.1)},
    ),
    "a routing share of 0.53": ("routing", lambda rng: {"share": 0.53}),
}
"""The finding that each fault at the clinic's doctors should give, and the change that plants it."""


def alarms_at(result, confidence):
    """Whether an audit at this confidence would have had a finding. Inputs get 80% of the chance."""
    tested = [check for check in result.checks if check.p_value is not None]
    counts, shares = Counter(check.kind for check in tested), {"input": 0.8, "output": 0.2}
    levels = {kind: (1 - confidence) * shares[kind] / count for kind, count in counts.items()}
    return bool(result.findings) or any(check.p_value <= levels[check.kind] for check in tested)


def alarms(count):
    print(f"\nFalse alarms in {count} right logs each{'':14}at 0.9  at 0.99  at 0.999  outputs tested")
    totals = np.zeros(4, dtype=int)
    for number, (name, (fields, make)) in enumerate(RIGHT.items()):
        scenario, row = queuecheck.from_dict(fields), np.zeros(4, dtype=int)
        for seed in range(count):
            result = queuecheck.audit(scenario, make(np.random.default_rng([number, seed])))
            has_outputs = any(check.kind == "output" and check.p_value is not None for check in result.checks)
            row += [alarms_at(result, 0.9), alarms_at(result, 0.99), bool(result.findings), has_outputs]
            for finding in result.findings:
                print(f"  seed {seed}: {finding.message}")
        totals += row
        print(f"{name:46}{row[0]:8}{row[1]:9}{row[2]:10}{row[3]:16}", flush=True)
    print(f"{f'all {count * len(RIGHT):,}':46}{totals[0]:8}{totals[1]:9}{totals[2]:10}{totals[3]:16}")


def power(count):
    print(f"\nFaults found by name in {count} logs of {JOBS:,} jobs each, cut and rounded to 1/60")
    scenario = queuecheck.from_dict(logs.CLINIC)
    for number, (name, (expected, plant)) in enumerate(FAULTS.items()):
        found = others = 0
        for seed in range(count):
            rng = np.random.default_rng([100 + number, seed])
            log = logs.as_it_comes(logs.clinic(rng, JOBS, **plant(rng)), rng, 1 / 60)
            findings = queuecheck.audit(scenario, log).findings
            named = {(one.place, one.name) for one in findings if one.kind != "output"}
            found += ("doctor", expected) in named
            others += bool(named - {("doctor", expected)})
        print(f"{name:46}{found:4} found, {others} with another rule or input blamed too", flush=True)


def fit(count):
    scenario, errors, servers = queuecheck.from_dict(logs.CLINIC), [], 0
    truth = queuecheck.solve(scenario, "sojourn")["sojourn"].value
    for seed in range(count):
        rng = np.random.default_rng([200, seed])
        fitted = queuecheck.fit(logs.as_it_comes(logs.clinic(rng, JOBS), rng, 1 / 60)).scenario
        servers += {name: node.servers for name, node in fitted.nodes.items()} == {"doctor": 2, "lab": 1}
        errors.append(abs(queuecheck.solve(fitted, "sojourn")["sojourn"].value / truth - 1))
    print(f"\nFits to {count} logs of the clinic: the servers are right in {servers}")
    print(f"The mean sojourn is off by {np.median(errors):.1%} as a rule, and by {max(errors):.1%} at most")


def cost(rows):
    print(f"\n{'The whole command':46}    rows  CPU seconds  peak MB")
    with tempfile.TemporaryDirectory() as folder:
        scenario, path = Path(folder, "clinic.toml"), Path(folder, "log.csv")
        scenario.write_text(tomli_w.dumps(logs.CLINIC))
        log = logs.clinic(np.random.default_rng(0), rows * 2 // 3)
        seconds = {
            name: (60 * log[name]).round().astype(int).to_numpy() for name in ("arrival", "start", "end")
        }
        dated = log.assign(
            **{name: np.datetime64("2026-01-01") + s.astype("m8[s]") for name, s in seconds.items()}
        )
        events = log[log.job < rows * 2 // 9].melt(["job", "node"], var_name="event", value_name="time")
        for name, table, commands in (
            ("numbers", log[log.job < rows // 15], [["audit", scenario, path]]),
            ("numbers", log, [["audit", scenario, path], ["fit", path]]),
            ("date-times", dated, [["audit", scenario, path, "--time-unit", "min"]]),
            ("events", events, [["audit", scenario, path]]),
        ):
            table.to_csv(path, index=False)
            for words in commands:
                command = [sys.executable, "-c", _MEASURED, *map(str, words)]
                done = subprocess.run(command, capture_output=True, text=True, check=False)
                if done.returncode not in (0, 1):  # one right log in a thousand raises a false alarm
                    sys.exit(done.stderr)
                spent, peak = done.stderr.split()[-2:]
                label = f"{words[0]}, CSV with {name}" + " (false alarm)" * done.returncode
                print(f"{label:44}{len(table):10,}{float(spent):13.1f}{int(peak) // 1024:9}", flush=True)


_MEASURED = """
import atexit, sys, time
from queuecheck._cli import main
def report():
    peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
    print(time.process_time(), peak, file=sys.stderr)
atexit.register(report)
main()
"""
"""For Linux. A child's `ru_maxrss` would start from that of this process."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=["alarms", "power", "fit", "cost"])
    parser.add_argument("--logs", type=int, default=15, help="of each kind")
    parser.add_argument("--rows", type=int, default=1_000_000)
    options = parser.parse_args()
    for part in (alarms, power, fit, cost):
        if part.__name__ in options.only:
            part(options.rows if part is cost else options.logs)


if __name__ == "__main__":
    main()
