"""`queuecheck audit`: find where a log departs from a scenario."""

from queuecheck._cli import options as shared


def audit(
    scenario: shared.Scenario,
    log: shared.Log,
    columns: shared.Columns = None,
    time_unit: shared.TimeUnit = None,
    date_order: shared.DateOrder = None,
    settings: shared.Settings = None,
    confidence: shared.Confidence = None,
    as_json: shared.Json = False,
    csv: shared.Csv = None,
    html: shared.Html = None,
) -> None:
    """Find where a simulator's log departs from a scenario."""
    import validation
    from queuecheck._cli import session
    from validation.internal import show_audit

    session.check_order(scenario, log)
    session.check_outputs([csv, html], [scenario, log])
    with session.progress():
        result = validation.audit(
            scenario,
            log,
            columns=session.roles(columns),
            time_unit=time_unit,
            date_order=date_order,
            values=session.values(settings),
            confidence=confidence,
        )
    session.deliver(result, as_json, show_audit, csv=csv, html=html)
    session.end(result.verdict)
