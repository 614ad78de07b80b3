"""What holds whatever the distributions of the times."""

import math

from analytic._arrays import EPSILON
from analytic._solution import Value
from analytic._transforms import laplace
from scenarios import Cluster, Duration

_TRANSFORM_ERROR = 1e-14


def finish_rate(time: Duration, fail_rate: float) -> float:
    """How often a task gets done that starts afresh at each failure: f·q/(1 − q), with q = E[exp(−fT)]."""
    if time.is_exponential or not fail_rate:
        return time.rate
    cut = _first_failure(time, fail_rate)[0]
    return fail_rate * (1 - cut) / cut


def _first_failure(time: Duration, fail_rate: float) -> tuple[float, float, float]:
    """1 − q, the chance that it comes within the time; f times the mean time left after it; their error.

    The two sum to f·E[T]. If failures are rare, the transform is too near 1 to give the second, and the
    alternating series of the moments does better.
    """
    ratio = fail_rate * time.mean
    terms = [(-fail_rate) ** k * time.moment(k) / math.factorial(k) for k in range(2, 8)]
    last = min(range(len(terms)), key=lambda k: abs(terms[k]))
    if abs(terms[last]) < min(_TRANSFORM_ERROR, ratio / 2):
        left = math.fsum(terms[:last])
        return ratio - left, left, abs(terms[last]) + 8 * EPSILON * left
    if ratio < 100 * _TRANSFORM_ERROR:
        return ratio, 0.0, ratio
    cut = min(max(1 - float(laplace(time, fail_rate).real), EPSILON), ratio, 1)
    return cut, ratio - cut, _TRANSFORM_ERROR


def exact_values(cluster: Cluster) -> dict[str, Value]:
    """The metrics that the service times have no say in."""
    none, one, both, error = _halves_down(cluster)
    total, offered = none + one + both, cluster.arrival_rate / cluster.bulk_stop_prob

    def share(time: float, factor: float = 1, method: str = "renewal theory of the two halves") -> Value:
        return Value(factor * time / total, True, method, factor * (error + 8 * EPSILON * time) / total)

    values: dict[str, Value] = {}
    if not cluster.hardware_fail_rate:
        values |= dict.fromkeys(("p_one_failed", "p_both_failed"), Value(0.0, True, "no half fails"))
    elif cluster.fails_during_reboot or not cluster.software_fail_rate:  # no reboot stops the halves' clocks
        values |= {"p_one_failed": share(one), "p_both_failed": share(both)}
    if not cluster.software_fail_rate:
        values |= dict.fromkeys(("p_reboot", "loss_rate"), Value(0.0, True, "the software never crashes"))
        values |= {"availability": share(none + one), "p_lost": share(both)}
        values |= {"throughput": share(none + one, offered, "flow balance")}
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
    cut, left, error = _first_failure(repair, fail)
    return (1 - cut) / 2, cut, left, 2 * error
