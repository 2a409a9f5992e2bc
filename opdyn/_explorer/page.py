"""The page's Bokeh models: the diagram or the sliders on one side, and the player on the other.

`page.html` lays them out. They start empty, and `messages` and `page.mjs` fill them by their names.
"""

import json
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

import jinja2
from bokeh import models as bk
from bokeh.document import Document
from bokeh.embed import file_html
from bokeh.events import DocumentReady
from bokeh.layouts import column, row
from bokeh.palettes import Viridis256
from bokeh.plotting import figure
from bokeh.resources import INLINE
from bokeh.themes import Theme

from opdyn._analysis.plots.style import GREY, INK, PALE, SERIES
from opdyn._explorer.live import LiveModel, Slider
from opdyn._explorer.stored import Diagram, StoredRuns

_FOLDER = Path(__file__).parent
_FRAME_RATES = (2, 5, 10, 25, 50)
_BY_CLASS = "commonest class"
_DRAWN_COLUMNS = ("x", "y", "low", "high", "width", "height", "colour")
_AGENT_STYLE = {"fill_color": "_colour", "line_color": None}
_FONT = "system-ui, sans-serif"
_THEME = {
    "Plot": {"sizing_mode": "stretch_width", "outline_line_color": None},
    "Grid": {"visible": False},
    "ContinuousTicker": {"desired_num_ticks": 3, "num_minor_ticks": 0},  # text is slow to draw
    "Toolbar": {"logo": None, "autohide": True},
    "Title": {"text_font": _FONT, "text_font_size": "13px", "text_color": INK},
    "Axis": {
        **dict.fromkeys(("axis_label_text_font", "major_label_text_font"), _FONT),
        **dict.fromkeys(("axis_line_color", "major_tick_line_color"), GREY),
        "axis_label_text_font_style": "normal",
    },
}
# A parameter's axis counts its values, so that they are evenly spaced. Its ticks name them.
_TICK_TEXT = """
const values = labels[choice.value];
return values ? (values[tick] ?? "") : `${+tick.toPrecision(6)}`;
"""
_STEP_TEXT = 'return (frames.data.step[Math.round(tick)] ?? 0).toLocaleString("en")'


def html(
    subject: StoredRuns | LiveModel,
    answers: Mapping[str, str] | None = None,
    note: str = "",
    n_frames: int = 200,
) -> str:
    """Return the whole page, which loads no other file.

    A saved page has its packed `answers` by their paths, a `note` on them, and films of `n_frames`.
    Without `answers`, the page asks the server that it came from.
    """
    measures = [rule.name for rule in subject.measures]
    if isinstance(subject, LiveModel):
        chooser = _sliders(subject.sliders)
    else:
        chooser = [*_diagram(subject.diagram()), *_table_of_runs(subject.columns)]
    document = Document(theme=Theme(json={"attrs": _THEME}))
    document.add_root(column(*chooser, name="chooser", sizing_mode="stretch_width"))
    document.add_root(_player(measures, frame_rate=25 if n_frames >= 100 else 5))
    colours = bk.LinearColorMapper(palette=[GREY])
    script = bk.CustomJS.from_file(
        _FOLDER / "page.mjs", root=document.roots[0], opinionColours=colours
    )
    document.js_on_event(DocumentReady, script)
    texts = {"summary": subject.summary, "warning": subject.warning, "note": note}
    texts |= {"answers": json.dumps(answers)}  # numbers and base64, so safe within a script
    return file_html(
        document, INLINE, subject.title, template=_template(), template_variables=texts
    )


def problem_html(problem: str) -> str:
    """Return a page that has only a message."""
    return _template().render(title="Nothing to explore", summary="", warning=problem, note="")


def _template() -> jinja2.Template:
    """Read the page's layout."""
    return jinja2.Template((_FOLDER / "page.html").read_text("utf-8"))


def _text(name: str, text: str = "", **styles: str) -> bk.Div:
    """Return a paragraph that shows any text as it is, and never as HTML or as a formula."""
    plain = {"render_as_text": True, "disable_math": True, "sizing_mode": "stretch_width"}
    css = {key.replace("_", "-"): value for key, value in styles.items()}
    return bk.Div(name=name, text=text, styles={"overflow-wrap": "anywhere", **css}, **plain)


def _wrapping_row(*children: bk.LayoutDOM, least_width: int, name: str | None = None) -> bk.Row:
    """Return a row of equally wide parts, which goes on in the next line in a narrow window."""
    rule = f":host {{ flex-wrap: wrap }} :host > * {{ flex: 1 1 {least_width}px !important }}"
    return row(*children, sizing_mode="stretch_width", stylesheets=[rule], name=name)


# What is chosen: a point and one of its runs, or a model's numbers


def _diagram(diagram: Diagram) -> list[bk.LayoutDOM]:
    """Return the menus, the phase diagram and its legend.

    The columns of the source `points` are `p0`, `p1`, ... for parameters and `q0`, ... for
    quantities. `page.mjs` copies the chosen ones into those that are drawn.
    """
    parameters = {f"p{k}": parameter for k, parameter in enumerate(diagram.parameters)}
    data = {name: column.to_numpy() for name, column in diagram.points.items()}
    data |= {key: parameter.ranks for key, parameter in parameters.items()}
    for k, table in enumerate(diagram.quantities.values()):
        data |= {f"q{k}{end}": table[end or "mean"].to_numpy() for end in ("", "low", "high")}
    data |= dict.fromkeys(_DRAWN_COLUMNS, [0] * len(diagram.points))
    data["hatch"] = [" "] * len(diagram.points)
    points = bk.ColumnDataSource(data, name="points")

    of_parameters = [(key, parameter.name) for key, parameter in parameters.items()]
    of_quantities = [(f"q{k}", name) for k, name in enumerate(diagram.quantities)]
    x = _menu("x", "Across", of_parameters)
    y = _menu("y", "Upward", [*of_parameters, *of_quantities], "p1" if "p1" in data else "q0")
    by_class = len(diagram.classes) > 1 or len(parameters) == 1
    colour = _menu(
        "colour", "Colour", [("class", _BY_CLASS), *of_quantities], "class" if by_class else "q0"
    )
    slices = [
        _menu(key, f"Only {one.name}", [(str(k), text) for k, text in enumerate(one.labels)])
        for key, one in parameters.items()
    ]
    plot = _phase_diagram(points)
    labels = {key: parameter.labels for key, parameter in parameters.items()}
    for axis, choice in ((plot.xaxis, x), (plot.yaxis, y)):
        axis.formatter = bk.CustomJSTickFormatter(
            code=_TICK_TEXT, args={"labels": labels, "choice": choice}
        )
    return [
        _wrapping_row(x, y, colour, least_width=110),
        _wrapping_row(*slices, least_width=110, name="slices"),
        plot,
        _legend(diagram),
    ]


def _menu(name: str, title: str, options: list[tuple[str, str]], value: str = "") -> bk.Select:
    """Return a menu of values and their texts, which starts at `value` or else at the first."""
    value = value or options[0][0]
    return bk.Select(
        name=name, title=title, options=options, value=value, sizing_mode="stretch_width"
    )


def _phase_diagram(points: bk.ColumnDataSource) -> figure:
    """Return a plot that has the points twice: as cells of a map, and as dots with intervals."""
    plot = figure(name="diagram", height=340, tools="tap,box_zoom,reset", toolbar_location="above")
    plot.toolbar.active_drag = None  # so that a finger can scroll the page
    plot.select_one(bk.TapTool).mode = "replace"
    plot.x_range.only_visible = plot.y_range.only_visible = True
    shown = {"source": points, "view": bk.CDSView(filter=bk.IndexFilter(name="shown"))}
    plot.x_range.range_padding_units = "absolute"
    style: dict[str, object] = {"fill_color": "colour", "line_color": "white"}
    style |= {
        "hatch_pattern": "hatch",
        "hatch_color": "white",
        "hatch_scale": 11,
        "hatch_alpha": 0.7,
    }
    style |= {"selection_line_color": "black", "selection_line_width": 3}
    style |= {"nonselection_alpha": 1, "nonselection_hatch_alpha": 0.7}
    cells = plot.rect("x", "y", "width", "height", name="cells", **shown, **style)
    plot.segment(
        "x", "low", "x", "high", name="intervals", color=GREY, nonselection_alpha=1, **shown
    )
    dots = plot.scatter("x", "y", size=13, name="dots", **shown, **style)
    tooltips = [("point", "@about"), ("runs", "@outcome")]
    plot.add_tools(
        bk.HoverTool(
            name="point_hover",
            attachment="vertical",
            renderers=[cells, dots],
            tooltips=tooltips,
            visible=False,
        )
    )
    plot.select_one(bk.TapTool).renderers = [cells, dots]
    scale = bk.LinearColorMapper(palette=Viridis256, nan_color=PALE, low=0, high=1)
    plot.add_layout(bk.ColorBar(name="colour_bar", color_mapper=scale, width=12), "right")
    return plot


def _legend(diagram: Diagram) -> bk.Div:
    """Return the key to the classes' colours."""
    entries = [
        f'<span style="white-space: nowrap"><span style="color: {colour}">&#9632;</span> '
        f"{escape(label)}</span>"
        for label, colour in diagram.classes.items()
    ]
    if not diagram.points["is_clear"].all():
        entries.append("<br>Hatched: too few runs to say which class leads.")
    text = " &ensp; ".join(entries)
    return bk.Div(name="legend", text=text, disable_math=True, sizing_mode="stretch_width")


def _table_of_runs(names: Sequence[str]) -> list[bk.LayoutDOM]:
    """Return the table of a point's runs, and its title. Its columns are `c0`, `c1` and so on."""
    numbers = bk.NumberFormatter(format="0,0.[0000]", nan_format="", text_align="right")
    columns = [
        bk.TableColumn(
            field=f"c{k}",
            title=escape(name),
            width=120 if name == "run" else 100,
            formatter=bk.StringFormatter() if name in ("run", "label") else numbers,
        )
        for k, name in enumerate(names)
    ]
    runs = bk.ColumnDataSource({one.field: [] for one in columns}, name="runs")
    table = bk.DataTable(source=runs, columns=columns, index_position=None, height=230)
    chosen = (
        ".slick-cell.selected { background: #cfe5f5 !important } .slick-row { cursor: pointer }"
    )
    table.update(
        sizing_mode="stretch_width", autosize_mode="none", reorderable=False, stylesheets=[chosen]
    )
    return [_text("point_title", "Click a point to list its runs.", font_weight="600"), table]


def _sliders(sliders: Sequence[Slider]) -> list[bk.LayoutDOM]:
    """Return a slider and a box for each number. A box has its number's name as a tag."""
    rows = []
    for name, value, start, end, step in sliders:
        slider = bk.Slider(title=name, value=float(value), start=start, end=end, step=step)
        slider.update(show_value=False, sizing_mode="stretch_width")
        box = bk.NumericInput(value=float(value), mode="float", width=90, align="end", tags=[name])
        slider.js_on_change(
            "value_throttled",
            bk.CustomJS(args={"box": box}, code="box.value = +this.value.toPrecision(12)"),
        )
        box.js_link("value", slider, "value")
        rows.append(row(slider, box, sizing_mode="stretch_width"))
    again = bk.Button(name="again", label="Run again, with any edits to your rules")
    return [column(*rows, name="numbers", sizing_mode="stretch_width"), again]


# The player


def _player(measures: Sequence[str], frame_rate: int) -> bk.Column:
    """Return the player: its controls, its views of the agents, the measures and the command."""
    rates = [(rate, f"{rate} frames/s") for rate in _FRAME_RATES]
    # The slider counts frames, and names their steps. A text of its own would be slow to change.
    steps = bk.CustomJSTickFormatter(args={"frames": _source("frames", "step")}, code=_STEP_TEXT)
    time = bk.Slider(name="time", title="step", start=0, end=1, value=0, format=steps)
    time.update(sizing_mode="stretch_width", min_width=120)
    controls = row(
        bk.Toggle(name="playing", label="Play", button_type="primary", width=70, align="center"),
        time,
        bk.Select(name="speed", options=rates, value=frame_rate, width=115, align="center"),
        sizing_mode="stretch_width",
    )
    agents = _source("agents", "_x", "_y", "_along", "_upward", "_colour")
    above, side = _view_from_above(agents), _side_view(agents)
    hover = bk.HoverTool(name="agent_hover", visible=False, limit=4)
    hover.renderers = [above.renderers[-1], side.renderers[-1]]
    above.add_tools(hover)
    side.add_tools(hover)
    screen = column(
        controls,
        above,
        side,
        _wrapping_row(_histogram(), *_measure_plots(measures), least_width=200),
        name="screen",
        visible=False,
        sizing_mode="stretch_width",
    )
    box = {"padding": "8px 12px", "border_radius": "6px"}
    problem = _text("problem", background="#fdebd9", white_space="pre-wrap", **box)
    command = _text(
        "command", background="#f1f3f5", font_family="monospace", user_select="all", **box
    )
    repeat = column(
        _text("", "This command repeats the run:"),
        command,
        name="repeat",
        sizing_mode="stretch_width",
    )
    busy = _text(
        "busy", "Computing. A model's first run takes longer, as it is compiled.", color=GREY
    )
    problem.visible = repeat.visible = busy.visible = False
    title = _text(
        "run_title", "The run that you choose will play here.", font_weight="600", font_size="15px"
    )
    return column(title, problem, screen, repeat, busy, name="player", sizing_mode="stretch_width")


def _source(name: str, *columns: str) -> bk.ColumnDataSource:
    """Return an empty data source."""
    return bk.ColumnDataSource({column: [] for column in columns}, name=name)


def _view(name: str, height: int, **settings: object) -> figure:
    """Return a plot whose title and axes have names, and whose ranges hold `NAME_extent`."""
    plot = figure(name=name, height=height, title=bk.Title(name=f"{name}_title"), **settings)
    plot.xaxis.name, plot.yaxis.name = f"{name}_x", f"{name}_y"
    plot.x_range.range_padding = plot.y_range.range_padding = 0.03
    extent = _source(f"{name}_extent", "left", "right", "bottom", "top")
    plot.quad(source=extent, color="#f6f7f8")
    return plot


def _view_from_above(agents: bk.ColumnDataSource) -> figure:
    """Return the plot of the agents in their places, over any links."""
    plot = _view("above", 200, match_aspect=True, tools="box_zoom,reset", toolbar_location="above")
    plot.axis.visible = False
    plot.select_one(bk.BoxZoomTool).match_aspect = True
    plot.x_range.renderers = plot.y_range.renderers = list(plot.renderers)
    plot.segment(source=_source("links", "x0", "y0", "x1", "y1"), color=GREY, alpha=0.3)
    dots = bk.Rect(name="above_dots", x="_x", y="_y", width=1, height=1, **_AGENT_STYLE)
    plot.add_glyph(agents, dots)
    return plot


def _side_view(agents: bk.ColumnDataSource) -> figure:
    """Return the plot of the agents' opinions."""
    plot = _view("side", 260, tools="", toolbar_location=None)
    dots = bk.Scatter(name="side_dots", x="_along", y="_upward", marker="square", **_AGENT_STYLE)
    plot.add_glyph(agents, dots)
    return plot


def _histogram() -> figure:
    """Return the plot of how many agents hold each opinion, as fractions of the tallest bar."""
    plot = figure(name="histogram", title="Histogram", height=170, y_range=(0, 1.02), tools="")
    plot.toolbar_location, plot.yaxis.visible, plot.xaxis.name = None, False, "histogram_x"
    plot.xaxis.ticker.name = "histogram_ticks"
    bars = _source("bars", "left", "right", "top", "share", "colour")
    plot.quad(bottom=0, fill_color="colour", line_color=None, source=bars)
    plot.add_tools(bk.HoverTool(tooltips=[("agents", "@share{0.0}%")]))
    return plot


def _measure_plots(names: Sequence[str]) -> list[figure]:
    """Return a plot of each measure against the step, with a line at the step that is shown."""
    series = _source("series", "step", *(f"m{k}" for k in range(len(names))))
    plots = []
    for k, name in enumerate(names):
        plot = figure(
            title=bk.Title(text=f" {name}"),
            height=170,
            tools="",
            toolbar_location=None,
            x_axis_type="log",
        )
        plot.xaxis.ticker.num_minor_ticks = 0
        plot.name, plot.xaxis.axis_label = f"curve{k}", "step"
        plot.line("step", f"m{k}", source=series, color=SERIES[0], line_width=1.5)
        plot.add_layout(bk.Span(dimension="height", line_color=INK, name=f"now{k}"))
        plots.append(plot)
    return plots
