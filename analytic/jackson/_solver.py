"""The value of each metric of a `jackson` scenario."""

from analytic._solution import Answer
from analytic.jackson._notes import notes
from analytic.jackson._product_form.values import ProductForm
from scenarios import Jackson, Metric


def solve(scenario: Jackson, metrics: list[Metric], accuracy: float) -> Answer:
    """The product form where it is exact, and elsewhere the best that is known of the nodes one by one."""
    paper = ProductForm(scenario, accuracy)
    values = {metric: paper.value(metric) for metric in metrics}
    if all(value.exact for value in values.values()):
        return Answer(values, list(notes(scenario)))
    from analytic.jackson._by_node import ByNode

    by_node = ByNode(scenario, paper, accuracy, [metric for metric in metrics if not values[metric].exact])
    values = {metric: by_node.improved(metric, value) for metric, value in values.items()}
    return Answer(values, [*notes(scenario), *by_node.notes])
