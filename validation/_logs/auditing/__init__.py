"""Hold a Log against a scenario."""

from validation._logs.auditing.plan import plan_for
from validation._logs.auditing.verdict import examine

__all__ = ["examine", "plan_for"]
