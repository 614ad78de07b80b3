"""cimba's models, written for speed: a process per server or class, none per job, and two sums each."""

import cimba as cb

from benchmarks._contenders import (
    ARRIVAL_RATE,
    CLASS_RATES,
    CLASS_SERVICE_RATE,
    FEEDBACK,
    NODE_SERVICE_RATE,
    Turn,
)
from benchmarks._measure import timed


class Line(cb.Model):
    """A queue of arrival times, with the visits that have ended."""

    queue: cb.Store[float]
    visits: cb.Output[float]
    stayed: cb.Output[float]

    @cb.on_start
    def reset(self):
        self.visits = 0.0
        self.stayed = 0.0


class JobClass(Line):
    rate: cb.Param[float]
    urgency: cb.Param[int]
    server: cb.Ref[cb.Resource]

    @cb.process
    def arrive(self):
        while True:
            cb.hold(cb.random.exponential(1 / self.rate))
            self.queue.put(cb.now())

    @cb.process
    def serve(self):
        cb.this_process().priority_set(self.urgency)
        while True:
            arrived = self.queue.get()
            left = cb.random.exponential(1 / CLASS_SERVICE_RATE)
            while True:
                self.server.preempt()
                started = cb.now()
                if cb.hold(left) == 0:
                    break
                left -= cb.now() - started
            self.server.release()
            self.visits += 1
            self.stayed += cb.now() - arrived


class SharedServer(cb.Model):
    server: cb.Resource = cb.Resource()
    lines: list[JobClass]


class Node(Line):
    onward: cb.Param[float] = 1.0
    target: cb.Ref[Line]

    @cb.process
    def serve(self):
        while True:
            arrived = self.queue.get()
            cb.hold(cb.random.exponential(1 / NODE_SERVICE_RATE))
            self.visits += 1
            self.stayed += cb.now() - arrived
            if self.onward == 1 or cb.random.bernoulli(self.onward):
                self.target.queue.put(cb.now())


class Tandem(cb.Model):
    lines: list[Node]

    @cb.process
    def arrive(self):
        while True:
            cb.hold(cb.random.exponential(1 / ARRIVAL_RATE))
            self.lines[0].queue.put(cb.now())


def priority(duration: float, seed: int) -> Turn:
    model = SharedServer()
    model.lines = [JobClass() for _ in CLASS_RATES]
    for rank, (line, rate) in enumerate(zip(model.lines, CLASS_RATES, strict=True)):
        line.rate, line.urgency, line.server = rate, -rank, model.server
    return _run(model, model.lines[1:2], duration, seed)


def tandem(duration: float, seed: int) -> Turn:
    model = Tandem()
    model.lines = a, b, c = [Node(), Node(), Node()]
    a.target, b.target, c.target, c.onward = b, c, a, FEEDBACK
    return _run(model, model.lines, duration, seed)


def _run(model: cb.Model, measured: list[Line], duration: float, seed: int) -> Turn:
    experiment = cb.Experiment(model, window=cb.Window(duration=duration), seed=seed)
    results, seconds = timed(lambda: experiment.run(workers=1, on_failure="raise"))
    visits = {line: results[line].visits.values.item() for line in model.lines}
    stayed = sum(results[line].stayed.values.item() for line in measured)
    return Turn(sum(visits.values()), seconds, stayed / sum(visits[line] for line in measured))
