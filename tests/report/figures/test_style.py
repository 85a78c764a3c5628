import pytest
from matplotlib.figure import Figure

from bayesepi.report.figures.style import legend_below


@pytest.mark.parametrize(("inches", "rows"), [(16, 1), (7, 2), (3.5, 4)])
def test_a_legend_takes_as_many_rows_as_keep_it_inside_the_figure(inches, rows):
    figure = Figure((inches, 3), layout="constrained")
    axes = figure.subplots()
    for share in (50, 80, 90, 95):
        axes.plot([0, 1], label=f"{share}% posterior predictive interval")
    legend_below(figure)
    figure.draw_without_rendering()
    [legend] = figure.legends
    box = legend.get_window_extent()
    assert 0 <= box.x0 < box.x1 <= figure.bbox.width
    assert len({round(text.get_window_extent().y0) for text in legend.get_texts()}) == rows
