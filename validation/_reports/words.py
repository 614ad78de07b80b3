"""Numbers and findings in words, the same in the terminal, the page and JUnit."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from scenarios.internal import listed
from validation._results import Check, ClaimCheck, Report


def number(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "infinite" if value > 0 else "minus infinity"
    return f"{value:.{digits}g}"


def interval(value: float | None, low: float | None, high: float | None) -> str:
    """As 1.234 ± 0.012, with the digits that the error leaves."""
    if value is None or low is None or high is None or not high - low > 1e-9 * abs(value):
        return number(value)
    half = (high - low) / 2
    if not math.isclose(value - low, half, rel_tol=0.15):  # a skewed mean has an uneven interval
        return f"{number(low, 4)} to {number(high, 4)}"
    decimals = 1 - math.floor(math.log10(half))
    if 0 <= decimals <= 7:
        return f"{value:.{decimals}f} ± {half:.{decimals}f}"
    digits = max(2, decimals + 1 + math.floor(math.log10(abs(value)))) if value else 1
    return f"{value:.{digits}g} ± {half:.2g}"


def estimate(check: Check) -> str:
    return interval(check.estimate, check.low, check.high)


def formula_error(check: Check) -> str:
    """As +12.3% (+11.0% to +13.7%), or without the interval if it would not show."""
    if check.formula_error is None:
        return "–"
    error, low, high = (
        f"{x:+.1%}" for x in (check.formula_error, check.formula_error_low, check.formula_error_high)
    )
    return error if low == high or check.exact else f"{error} ({low} to {high})"


def is_approximation(check: Check) -> bool:
    """Whether the analytic value is a named approximation, which stands beside the system's formula."""
    return not check.exact and check.formula is not None and check.formula != check.analytic


def approximation_error(check: Check) -> str:
    if not (
        check.reliable and check.analytic is not None and check.estimate and check.formula_error is not None
    ):
        return "–"
    return f"{check.analytic / check.estimate - 1:+.1%}"


def settings(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{path} = {setting(value)}" for path, value in values.items())


def setting(value: Any) -> str:
    if isinstance(value, float):
        return number(value, 10)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def describe_check(check: Check) -> str:
    text = f"{check.verdict}: {check.engine} has {estimate(check)}, {check.against} {number(check.analytic)}"
    if check.margin is not None:
        text += f", margin {number(check.margin, 2)}"
    if check.formula_error is not None:
        text += f"; the formula is off by {formula_error(check)}"
    return f"{text}; {why(check)}" if check.reason else text


def why(check: Check) -> str:
    budget = f"; it needs a max_events of about {check.events_needed:.2g}" if check.events_needed else ""
    return f"{check.reason}{budget}"


def describe_claim(claim: ClaimCheck) -> str:
    text = f"{claim.metric} = {number(claim.value, 12)}" + (f" ({claim.source})" if claim.source else "")
    if claim.verdict == "inconclusive":
        return f"{text} is inconclusive: {claim.reason}"
    expected = "as expected" if claim.verdict == claim.expect else f"but was expected to be {claim.expect}"
    return f"{text} is {claim.verdict}, {expected}: the value is {number(claim.actual)}"


def remarks(report: Report) -> Iterator[tuple[str, str]]:
    """What a table of the checks leaves unsaid, as (verdict, sentence), with like remarks gathered."""
    gathered: dict[tuple[str, str, str], list[Check]] = {}
    for check in report.checks + report.cross_checks:
        if check.assumption:
            gathered.setdefault(("approximate", "", check.assumption), []).append(check)
        if check.verdict == "disagree" and check.against != "analytic":
            yield "disagree", f"{check.metric}: {describe_check(check).removeprefix('disagree: ')}"
        elif check.reason and check.engine != "none":
            who = check.engine if check.against == "analytic" else f"{check.engine} against {check.against}"
            key = check.verdict, "" if check.verdict == "skipped" else f" ({who})", check.reason
            gathered.setdefault(key, []).append(check)
    for (verdict, who, reason), checks in gathered.items():
        names = listed(list(dict.fromkeys(check.metric for check in checks)))
        if verdict == "approximate":
            yield verdict, f"The formula is not exact for {names}: {reason}"
        else:
            yield verdict, f"{names}{who}: {why(max(checks, key=lambda check: check.events_needed or 0))}"
    if any(c.engine == "simulator" and c.verdict == "disagree" for c in report.checks + report.cross_checks):
        yield "disagree", "To find the cause, give your simulator's log to `queuecheck audit`"
    yield from _approximations(report)
    for against in dict.fromkeys(check.against for check in report.cross_checks):
        checks = [check for check in report.cross_checks if check.against == against]
        agreed = sum(check.verdict == "agree" for check in checks)
        if against != "baseline" and _simulator_passes(report, checks):
            names = listed(list(dict.fromkeys(check.metric for check in checks)))
            where = f"with queuecheck's {against} engine where no value is exact ({names})"
            has_exact = any(one.engine == "simulator" and one.verdict == "agree" for one in report.checks)
            yield "agree", f"Your simulator agrees {'with the exact values, and ' * has_exact}{where}"
        elif agreed:
            what = (
                "the baseline"
                if against == "baseline"
                else f"the {against} engine, for want of exact values,"
            )
            yield "agree", f"Against {what} {agreed} of {len(checks)} checks agree"


def _simulator_passes(report: Report, cross_checks: list[Check]) -> bool:
    """Whether these are checks of the user's simulator that all agree, and no other leaves it in doubt."""
    own = [check for check in report.checks + report.cross_checks if check.engine == "simulator"]
    is_clear = not any(check.verdict in ("disagree", "inconclusive") for check in own)
    return is_clear and all(one.engine == "simulator" and one.verdict == "agree" for one in cross_checks)


def _approximations(report: Report) -> Iterator[tuple[str, str]]:
    by_method: dict[str, dict[str, str]] = {}
    for check in filter(is_approximation, report.checks):  # the most precise engine comes last
        errors = by_method.setdefault(check.method, {})
        if (error := approximation_error(check)) != "–" or check.metric not in errors:
            errors[check.metric] = "" if error == "–" else f" (off by {error})"
    for method, errors in by_method.items():
        names = listed([name + error for name, error in errors.items()])
        yield "approximate", f"The analytic value is an approximation for {names}: {method}"
