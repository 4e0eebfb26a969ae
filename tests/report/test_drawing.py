"""The page's quick layout, held to Matplotlib's own measurements of the finished figure."""

import io
from itertools import combinations

import pytest
from matplotlib.backends.backend_svg import RendererSVG

from darkfigure import mse
from darkfigure.report.figures import plot_upset
from darkfigure.report.page.drawing import svg_of

LONG = "of the county's department of health and human services"
FIGURES = {
    "upset": plot_upset,
    "estimate": lambda table: mse.estimate(table, "independence").plot(),
    "fit": lambda table: mse.predictive_check(table, mse.estimate(table, draws=400)).plot(),
    "sensitivity": lambda table: mse.sensitivity(table, "nbe", analyses="omit,merge,scale").plot(),
    "consistency": lambda table: mse.consistency(table, ["independence", "chao"]).plot(),
    "trajectory": lambda table: mse.trajectory(table, "nbe", orderings=3, points=3).plot(),
}


@pytest.mark.parametrize("ending", ["", LONG], ids=["short", "long"])
@pytest.mark.parametrize("name", FIGURES)
def test_all_text_is_inside_the_figure_and_no_two_parts_overlap(name, ending):
    uk = mse.read_table("uk")
    table = mse.Table([f"{each} {ending}".strip() for each in uk.lists], uk.patterns, uk.lower)
    svg_of(figure := FIGURES[name](table))

    renderer = RendererSVG(*figure.bbox.size, io.StringIO())
    for axes in figure.axes:
        for label in (*axes.get_xticklabels(), *axes.get_yticklabels()):
            label.set_in_layout(True)
        assert axes.get_position().width > 0.2
    parts = (*figure.axes, *figure.texts, *figure.legends)
    boxes = [part.get_tightbbox(renderer) for part in parts]
    frame = figure.bbox
    assert all(frame.contains(*box.min) and frame.contains(*box.max) for box in boxes)
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
