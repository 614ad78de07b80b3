from sim.retrial import RetrialModel


class RestartsAfterRepair(RetrialModel):
    def work_after_repair(self, job, left):
        return self.service_time(job)


class OldestJobRetriesFirst(RetrialModel):
    def next_to_retry(self):
        return min(self.orbit, key=lambda job: job.entered)


class RetrialRateTakenForMean(RetrialModel):
    simulates_every_attempt = True

    def retrial_time(self, job):
        return self.draw_retrial() / self.scenario.retrial.mean**2


BUGS = [
    (RestartsAfterRepair, "retrial-general-times", {"fail_rate": 0.6, "repair.mean": 0.3}, ["p_working"]),
    (OldestJobRetriesFirst, "retrial-general-times", {}, ["p_sojourn_over[3]"]),
    (RetrialRateTakenForMean, "retrial-general-times", {"retrial.rate": 0.5}, ["jobs[orbit]"]),
]
