from sim.cluster import ClusterModel


class FlushMissesTheRunningJob(ClusterModel):
    def flush(self):
        survivor, *lost = super().flush()
        self.queue.append(survivor)
        return lost


class BulksDoNotSplit(ClusterModel):
    def splits(self, size):
        return False


class AdmitsWhileDown(ClusterModel):
    def admits(self):
        return True


_FRAGILE = {"hardware_fail_rate": 0.2, "hardware_repair.rate": 1, "software_fail_rate": 1, "arrival_rate": 1}
_SLOW_WHOLE = {"whole_service.rate": 0.5, "software_fail_rate": 0, "bulk_stop_prob": 0.5}

BUGS = [
    (FlushMissesTheRunningJob, "cluster-frequent-failures", _FRAGILE, ["loss_rate", "jobs"]),
    (BulksDoNotSplit, "cluster-frequent-failures", _FRAGILE | _SLOW_WHOLE, ["p_whole"]),
    (AdmitsWhileDown, "cluster-frequent-failures", _FRAGILE, ["jobs"]),
]
