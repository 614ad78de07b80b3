import math
import subprocess
import sys

import pytest

from scenarios import InputError
from tests.validation.reports.pages import GAMMA, SCV, check, grid, hostile_sweep, point
from validation import sweep
from validation._reports.plots import picture_format, sweep_figure


def lines(axes, role):
    return [line for line in axes.lines if line.get_label() == role]


def heights(axes, role):
    (line,) = lines(axes, role)
    return list(line.get_ydata())


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def band(axes, index):
    ys = axes.collections[index].get_paths()[0].vertices[:, 1]
    return ys.min(), ys.max()


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_name_of_the_file_chooses_the_format(tmp_path, name, start):
    grid(point({"x": 1}, check())).save_plot(tmp_path / name)
    assert [path.read_bytes()[: len(start)] for path in tmp_path.iterdir()] == [start]


@pytest.mark.parametrize("name", ["plot.jpg", "plot", "png"])
def test_another_format_is_refused(name):
    with pytest.raises(InputError, match=r"\.png, \.svg or \.pdf"):
        picture_format(name)


def test_checking_the_format_does_not_import_matplotlib():
    code = "import sys, validation._reports.plots as p; "
    code += "p.picture_format('a.png'); sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_formula_the_exact_value_and_the_error_are_drawn_without_an_engine():
    figure = sweep_figure(sweep(GAMMA, {SCV: [2, 1, 0.5]}, "jobs[first]", engines="none"))
    values, errors = figure.axes
    assert heights(values, "exact") == pytest.approx([1.275, 1.5, 1.95])
    assert heights(values, "formula") == pytest.approx([1.5] * 3)
    assert heights(errors, "error") == pytest.approx([1.5 / 1.275 - 1, 0, 1.5 / 1.95 - 1])
    assert not lines(values, "simulated")


def test_an_exact_value_with_no_formula_is_not_drawn_as_a_formula_without_error():
    errors = {"formula_error": 0.5, "formula_error_low": 0.5, "formula_error_high": 0.5}
    off, absent = check(assumption="no", formula=3, **errors), check(assumption="no")
    figure = sweep_figure(grid(point({"x": 1}, off), point({"x": 2}, absent)))
    assert heights(figure.axes[1], "error") == pytest.approx([0.5, math.nan], nan_ok=True)


def test_for_exact_values_the_second_panel_holds_the_estimate_against_the_margin():
    wrong = check(estimate=2.2, verdict="disagree", engine="simpy", std_error=0.1)
    values, errors = sweep_figure(grid(point({"x": 1}, check()), point({"x": 2}, wrong, check()))).axes
    assert band(values, 0) == pytest.approx((1.99, 2.22))
    assert band(errors, 0) == pytest.approx((-0.02, 0.02))
    assert heights(errors, "simulated") == pytest.approx([0.005, 0.1])
    assert heights(errors, "disagree") == pytest.approx([0.1])


def test_an_unstable_point_is_marked_and_breaks_the_line():
    figure = sweep_figure(grid(point({"x": 1}, check()), point({"x": 2}), point({"x": 3}, check())))
    assert list(lines(figure.axes[0], "unstable")[0].get_xdata()) == [2]
    assert heights(figure.axes[0], "exact") == pytest.approx([2, math.nan, 2], nan_ok=True)
    assert "no steady state" in legend(figure)


def test_a_sweep_with_no_stable_point_says_so():
    figure = sweep_figure(grid(point({"x": 1}), point({"x": 2})))
    assert figure.axes[0].texts[0].get_text() == "No point has a steady state."


def test_words_are_labels_with_no_line_between_them():
    axes = sweep_figure(grid(*(point({"rule": word}, check()) for word in ("skip", True, [1])))).axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["skip", "true", "[1]"]
    assert lines(axes, "exact")[0].get_linestyle() == "None"


def test_numbers_run_along_the_axis_and_other_paths_make_the_series():
    values = [{"rule": rule, "x": x, "n": n} for rule in "ab" for x in (1, 2) for n in (3, 4)]
    figure = sweep_figure(grid(*(point(one, check()) for one in values)))
    assert figure.axes[0].get_xlabel() == "x"
    assert len({line.get_color() for line in lines(figure.axes[0], "exact")}) == 4
    assert legend(figure)[-4:] == [f"rule = {rule}, n = {n}" for rule in "ab" for n in (3, 4)]


def test_values_that_span_decades_are_spaced_by_their_logarithm():
    axes = sweep_figure(grid(*(point({"x": x}, check()) for x in (1e-5, 1e-4, 1e-3)))).axes[0]
    assert list(axes.get_xticks()) == pytest.approx([-5, -4, -3])
    assert [label.get_text() for label in axes.get_xticklabels()] == ["1e-05", "0.0001", "0.001"]


def test_too_many_metrics_and_series_are_cut_and_the_title_says_so():
    checks = [check(metric=f"p_jobs[{n}]") for n in range(40)]
    figure = sweep_figure(grid(*(point({"x": x, "y": y}, *checks) for x in (1, 2) for y in range(9))))
    assert len(figure.axes) == 12
    assert "the first 6 of 40 metrics and the first 6 of 9 series" in figure.get_suptitle()


def test_names_are_not_read_as_mathematics_or_hidden_for_an_underscore(tmp_path):
    broken = r"$\nonsense^$ 漢"
    values = [{broken: word, "_series": broken + n} for word in (broken, "b") for n in "12"]
    result = grid(*(point(one, check(metric=broken)) for one in values))
    result.save_plot(tmp_path / "words.png")
    hostile_sweep("none").save_plot(tmp_path / "names.png")
    assert legend(sweep_figure(result))[-1] == f"_series = {broken}2"
