from sim.chain import ChainModel


class GeometricStartsAtOne(ChainModel):
    """Counts the trials up to a success, as NumPy's geometric does, and not the failures before it."""

    def jump(self, arc):
        return super().jump(arc) + (arc.geometric > 0)


class FallsOneLevelAtATime(ChainModel):
    def jump(self, arc):
        return max(super().jump(arc), -1)


BUGS = [
    (GeometricStartsAtOne, "chain-one-gate", {"arcs.7.rate": 0.4}, ["jobs", "p_jobs[0]"]),
    (FallsOneLevelAtATime, "chain-one-gate", {}, ["jobs", "p_jobs[0]"]),
]
