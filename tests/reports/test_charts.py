from datetime import UTC, date, datetime
from typing import get_args

import polars as pl
import pytest

from swem.reports import Chart, Panels, Report, ordinary_range, period_start
from swem.reports.charts import Kind

DAY = pl.DataFrame(
    {
        "trading_date": [date(2024, 5, 13)] * 4,
        "period": [1, 2, 3, 48],
        "usep": [100.0, 400.0, 200.0, 300.0],
        "low": [90.0, 380.0, 150.0, 300.0],
        "capped": [False, True, True, False],
    }
).with_columns(start=period_start())


def chart(kind="line", frame=DAY, x="start", **more):
    return Chart("Prices", frame, x, {"usep": "USEP"}, kind=kind, **more)


def test_a_step_covers_its_own_half_hour_and_not_the_missing_ones():
    figure = chart("step", shade="capped").figure()
    assert [(x[11:], y) for x, y in zip(figure.data[0].x, figure.data[0].y, strict=True)] == [
        ("00:00:00", 100),
        ("00:30:00", 400),
        ("01:00:00", 200),
        ("01:30:00", 200),
        ("01:30:00", None),
        ("23:30:00", 300),
        ("00:00:00", 300),
    ]
    assert figure.layout.shapes[0].path.startswith("M2024-05-13_00:30:00,0H2024-05-13_01:30:00V")


def test_a_bar_stands_within_its_half_hour_and_a_step_ends_at_a_blank():
    (bars,) = chart("bar").figure().data
    assert (bars.xperiod, bars.xperiodalignment) == (1_800_000, "middle")
    (steps,) = chart("step", DAY.head(3).with_columns(usep=pl.Series([1, None, 3]))).figure().data
    assert (steps.x[1][11:], steps.y) == ("00:30:00", (1, 1, None, 3, 3))


def test_times_are_drawn_in_singapore_s():
    frame = pl.DataFrame({"start": [datetime(2024, 5, 12, 16, tzinfo=UTC)], "usep": [1]})
    assert chart(frame=frame).figure().data[0].x == ("2024-05-13 00:00:00",)


def test_a_duration_curve_gives_each_value_its_share_of_the_time():
    (curve,) = chart("duration").figure().data
    assert (curve.x, curve.y) == ((0, 25, 50, 75, 100), (400, 300, 200, 100, 100))


def test_a_box_holds_the_quartiles_of_the_rows_that_share_a_label():
    (box,) = chart("box", x="trading_date").figure().data
    found = box.x, box.lowerfence, box.q1, box.median, box.q3, box.upperfence
    assert found == (("2024-05-13",), (100,), (175,), (250,), (325,), (400,))


def test_a_band_is_an_area_behind_lines_and_whiskers_on_bars():
    area, *_ = chart(band=("low", "usep")).figure().data
    # Round the first three periods and then the last, and not across the gap between them.
    assert area.y == (100, 400, 200, 150, 380, 90, None, 300, 300, None)
    (bars,) = chart("bar", x="period", band=("low", "usep")).figure().data
    assert (bars.error_y.arrayminus, bars.error_y.array) == ((10, 20, 50, 0), (0, 0, 0, 0))


def test_names_are_neither_tags_nor_tex():
    name = '<a href="x">$1 & $2</a>'
    frame = pl.DataFrame({"name": [name], "usep": [1]})
    figure = Chart(name, frame, "name", {"usep": name}, name, name, "bar").figure()
    layout, (bars,) = figure.layout, figure.data
    titles = [each.title.text for each in (layout, layout.xaxis, layout.yaxis)]
    assert {*titles, bars.name, *bars.x} == {'&lt;a href="x"&gt;&#36;1 &amp; &#36;2&lt;/a&gt;'}


def test_panels_over_time_zoom_together():
    panels = Panels("Day", [chart("duration"), chart(), chart("area")])
    layout = Report("Day", charts=[panels]).figure().layout
    assert [layout[f"xaxis{n}"].matches for n in ("", 2, 3)] == [None, None, "x2"]


@pytest.mark.parametrize("kind", get_args(Kind))
@pytest.mark.parametrize("rows", [0, 1, 4])
def test_plotly_accepts_every_kind(kind, rows):
    charts = [chart(kind, DAY.head(rows), x) for x in ("start", "trading_date", "period")]
    assert len(Panels("All", charts).figure().data) == 3


def test_a_marker_sits_on_the_first_series_and_the_shading_has_a_legend_entry():
    frame = DAY.with_columns(tripped=pl.Series([None, "<b>A</b>", None, ""]))
    more = {"shade": "capped", "shade_label": "Cap", "markers": {"tripped": "Trip"}}
    _, trip, cap = chart("step", frame, **more).figure().data
    assert (trip.x, trip.y, trip.text) == (
        ("2024-05-13 00:30:00",),
        (400,),
        ("&lt;b&gt;A&lt;/b&gt;",),
    )
    assert (trip.name, cap.name) == ("Trip", "Cap")


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        ([100, 120, 200], None),
        ([100, 100, 480], None),  # the ordinary price is still a fifth of the way up
        ([100, 100, 300, 4500], (80, 320)),  # a tenth of the ordinary spread is added at each end
        ([0, 0, 20, -4500], (-2, 22)),
        ([100, None, 100, 4500], (90, 110)),
        ([], None),
    ],
)
def test_only_a_spike_calls_for_a_shorter_axis(prices, expected):
    assert ordinary_range(prices) == expected
