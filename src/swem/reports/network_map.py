"""A diagram of the network that shows prices and congestion, with a slider to move through time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import TYPE_CHECKING

from swem.reports import plotting
from swem.reports.plotting import PlotlyJson, escape_label, plot_values

if TYPE_CHECKING:
    import plotly.graph_objects as go

_PRICE_COLOURS = [[0, "#2b6cb0"], [0.5, "#e9e7e0"], [1, "#d9480f"]]
_CONGESTED, _UNCONGESTED = "#c1121f", "#a9b2bd"
_MAX_HIGHLIGHTED_LINES = 60
_MAX_LABELLED_NODES = 80


@dataclass(frozen=True)
class NetworkState:
    """The network's averages over one span of time, which is one position of the slider."""

    label: str
    prices: Mapping[str, float | None]  # the mean price at each node, in $/MWh
    congestion: Mapping[str, float]  # for each line, the share of the time spent at its limit

    def premiums(self, nodes: Sequence[str]) -> list[float | None]:
        """Return how far each node's price is above the median of all nodes, in $/MWh."""
        prices = [self.prices.get(node) for node in nodes]
        middle = median([each for each in prices if each is not None] or [0])
        return plot_values(None if each is None else each - middle for each in prices)


@dataclass(frozen=True)
class NetworkMap:
    """Nodes coloured by price, and lines that are thicker the longer they were congested.

    The first of the `states` covers the whole run, and is shown first.
    """

    title: str
    lines: Mapping[str, tuple[str, str]]  # the two nodes of each line
    states: Sequence[NetworkState]
    note: str = ""

    def figure(self) -> "go.Figure":
        """Draw the diagram as a Plotly figure."""
        return plotting.as_figure(self.options(), self.title)

    def options(self) -> PlotlyJson:
        """Return the figure's data and layout as plain JSON values, with no title or theme."""
        from swem.reports.network_layout import lay_out

        whole = self.states[0]
        nodes = sorted({*whole.prices, *(node for ends in self.lines.values() for node in ends)})
        places = lay_out(frozenset(nodes), frozenset(self.lines.values()))
        congested = sorted(whole.congestion, key=lambda line: (-whole.congestion[line], line))
        congested = congested[:_MAX_HIGHLIGHTED_LINES]

        def wires(lines: Sequence[str]) -> PlotlyJson:
            xs: list[float | None] = []
            ys: list[float | None] = []
            for start, end in (map(places.__getitem__, self.lines[line]) for line in lines):
                # The midpoint gives the pointer something to find.
                xs += [start[0], (start[0] + end[0]) / 2, end[0], None]
                ys += [start[1], (start[1] + end[1]) / 2, end[1], None]
            return {"type": "scatter", "mode": "lines", "x": xs, "y": ys}

        def restyled(state: NetworkState) -> PlotlyJson:
            """Return what changes with the slider, for each congested line and then the nodes."""
            shares = [state.congestion.get(line, 0.0) for line in congested]
            prices = plot_values(state.prices.get(node) for node in nodes)
            hints = [
                f"{escape_label(line)}: at its limit {share:.0%} of the time"
                for line, share in zip(congested, shares, strict=True)
            ]
            return {
                "line.width": [*(2 + 7 * share**0.5 if share else 0 for share in shares), 0],
                "hovertext": [*hints, None],
                "marker.color": [*[None] * len(congested), state.premiums(nodes)],
                "customdata": [*[None] * len(congested), prices],
            }

        first = restyled(whole)
        data = [
            wires(list(self.lines))
            | {"line": {"color": _UNCONGESTED, "width": 1}, "hoverinfo": "skip"},
            *(
                wires([line])
                | {"line": {"color": _CONGESTED, "width": width}}
                | {"name": escape_label(line), "hovertext": hint}
                | {"hoverinfo": ["skip", "text", "skip", "skip"]}  # not at the nodes
                for line, width, hint in zip(
                    congested, first["line.width"], first["hovertext"], strict=False
                )
            ),
            self._node_trace(nodes, places) | {"customdata": first["customdata"][-1]},
        ]
        changing = list(range(1, len(data)))
        steps = [
            {"label": state.label, "method": "restyle", "args": [restyled(state), changing]}
            for state in self.states
        ]
        slider = {"steps": steps, "currentvalue": {"prefix": "Showing: "}, "pad": {"l": 30}}
        layout = plotting.layout(
            xaxis={"visible": False},
            yaxis={"visible": False},
            showlegend=False,
            hovermode="closest",
            height=560 if len(nodes) > 10 else 400,
            sliders=[slider] if len(steps) > 1 else [],
        )
        return {"data": data, "layout": layout}

    def _node_trace(
        self, nodes: list[str], places: Mapping[str, tuple[float, float]]
    ) -> PlotlyJson:
        # One colour scale serves every position of the slider, so that they can be compared.
        # A difference of a few cents must not look like congestion.
        widest = [max(abs(each or 0) for each in state.premiums(nodes)) for state in self.states]
        reach = max(1, widest[0], sorted(widest)[len(widest) * 3 // 4])
        is_labelled = len(nodes) <= _MAX_LABELLED_NODES
        return {
            "type": "scatter",
            "name": "Nodes",
            "mode": "markers+text" if is_labelled else "markers",
            "x": [places[node][0] for node in nodes],
            "y": [places[node][1] for node in nodes],
            "text": [escape_label(node) for node in nodes],
            "textposition": "top center",
            "textfont": {"size": 10},
            "cliponaxis": False,
            "hovertemplate": "%{text}: %{customdata:,.2f} $/MWh<extra></extra>",
            "marker": {
                "color": self.states[0].premiums(nodes),
                "line": {"color": "#7b8694", "width": 1},
                "size": 13 if is_labelled else 7,
                "opacity": 1,
                "colorscale": _PRICE_COLOURS,
                "cmin": -reach,
                "cmax": reach,
                "colorbar": {
                    "title": {"text": "$/MWh above the median node", "side": "right"},
                    "thickness": 10,
                    "outlinewidth": 0,
                },
            },
        }
