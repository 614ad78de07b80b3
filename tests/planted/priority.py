"""Mistakes that people make in a priority queue, planted in its SimPy model."""

from sim.priority import PriorityModel


class RestartsInPlaceOfResuming(PriorityModel):
    def requeue(self, job):
        job.left = job.work
        super().requeue(job)


class RequeuesAtTheTail(PriorityModel):
    """What a job does that asks SimPy's PreemptiveResource again. Only the spread of times shows it."""

    def requeue(self, job):
        self.lines[job.line].append(job)


class PreemptsTheNearestClass(PriorityModel):
    def victim(self, job):
        return next((other for serving in self.in_service[job.line + 1 :] for other in serving), None)


class IgnoresTheStock(PriorityModel):
    def working_share(self, job_class, in_repair):
        return super().working_share(job_class, in_repair + self.scenario.classes[job_class].stock)


BUGS = [
    (RestartsInPlaceOfResuming, "variant-priority-restart", {"discipline": "preemptive"}, ["jobs[low]"]),
    (
        RequeuesAtTheTail,
        "priority-three-classes",
        {"classes.high.arrival_rate": 2, "classes.high.service.rate": 20, "classes.mid.arrival_rate": 0.5}
        | {"classes.low.arrival_rate": 0},
        ["p_sojourn_over[mid,3]"],
    ),
    (PreemptsTheNearestClass, "priority-two-servers", {}, ["wait[mid]"]),
    (
        IgnoresTheStock,
        "priority-three-classes",
        {"machines": 2, "classes.low.stock": 2},
        ["fleet_availability"],
    ),
]
