"""What holds whatever the distributions of the times."""

from analytic._solution import Value
from analytic._transforms import laplace
from analytic.markov._fundamental import EPSILON
from scenarios import Cluster, Duration

_TRANSFORM_ERROR = 1e-14


def finish_rate(time: Duration, fail_rate: float) -> float:
    """How often a task gets done that starts afresh at each failure: f·q/(1 − q), with q = E[exp(−fT)]."""
    if time.is_exponential:
        return time.rate
    cut, _ = _cut_short(time, fail_rate)
    return fail_rate * (1 - cut) / cut


def _cut_short(time: Duration, fail_rate: float) -> tuple[float, float]:
    """1 − q and its error. Where the transform is too near 1 to give that, the first moments do."""
    first, second = fail_rate * time.mean, fail_rate**2 * time.moment(2) / 2
    if (third := fail_rate**3 * time.moment(3) / 6) < min(_TRANSFORM_ERROR, first / 2):
        return first - second, third + 4 * EPSILON * first
    if first < 1e4 * _TRANSFORM_ERROR:
        return first, min(second, first)
    return min(1 - float(laplace(time, fail_rate).real), first, 1), _TRANSFORM_ERROR


def exact_values(cluster: Cluster) -> dict[str, Value]:
    """The metrics that the service times have no say in."""
    values: dict[str, Value] = {}
    if not cluster.hardware_fail_rate:
        values |= dict.fromkeys(("p_one_failed", "p_both_failed"), Value(0.0, True, "no half fails"))
    if not cluster.software_fail_rate:  # a reboot would stop the halves' clocks, for a time that jobs decide
        values |= dict.fromkeys(("p_reboot", "loss_rate"), Value(0.0, True, "the software never crashes"))
        none, one, both, error = _halves_down(cluster)
        total, offered = none + one + both, cluster.arrival_rate / cluster.bulk_stop_prob
        method = "renewal theory of the two halves"
        values = {
            "p_one_failed": Value(one / total, True, method, error / total),
            "p_both_failed": Value(both / total, True, method, error / total),
            "availability": Value((none + one) / total, True, method, error / total),
            "throughput": Value(
                offered * (none + one) / total, True, "flow balance", offered * error / total
            ),
        } | values
    return values


def _halves_down(cluster: Cluster) -> tuple[float, float, float, float]:
    """The times with no, one and both halves down, up to a factor, and their error."""
    fail, repair = cluster.hardware_fail_rate, cluster.hardware_repair
    if not fail or repair is None:
        return 1.0, 0.0, 0.0, 0.0
    ratio = fail * repair.mean
    if cluster.repair_crews == 2 or repair.is_exponential:
        return 1.0, 2 * ratio, 2 * ratio**2 / cluster.repair_crews, 0.0
    # Per repair of a lone crew, times f: the other half fails during it, or else both are up after it.
    cut, error = _cut_short(repair, fail)
    return (1 - cut) / 2, cut, ratio - cut, 2 * error
