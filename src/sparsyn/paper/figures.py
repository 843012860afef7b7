"""The paper's Figures 2 and 4, drawn from our trials."""

from collections.abc import Sequence
from math import ceil

from matplotlib.figure import Figure

from sparsyn.paper.experiments import PAPER_NAMES, Experiment
from sparsyn.paper.plants import GRAPHS
from sparsyn.paper.summaries import gap
from sparsyn.paper.trials import RESPONSE_TIMES, Trial

_MARKERS = "o*^sDvP"


def figure_of(experiment: Experiment, trials: Sequence[Trial]) -> Figure:
    figure = Figure(figsize=(11, 6), layout="constrained")
    figure.suptitle(experiment.title)
    if experiment.family is None:
        _draw_responses(figure, trials)
    else:
        _draw_gaps(figure, trials, experiment.methods)
    return figure


def _label(method: str) -> str:
    return f"{method} ({PAPER_NAMES[method]})" if method.startswith("relaxation") else method


def _draw_responses(figure: Figure, trials: Sequence[Trial]) -> None:
    columns, lines = min(len(trials), 3), []
    for place, trial in enumerate(trials, start=1):
        axes = figure.add_subplot(ceil(len(trials) / columns), columns, place)
        axes.set(title=_label(trial.method), xlabel="time", ylabel="states")
        if trial.states is None:
            axes.text(0.5, 0.5, trial.status, ha="center", transform=axes.transAxes)
            axes.set_axis_off()
        else:
            lines = axes.plot(RESPONSE_TIMES, trial.states, linewidth=1)
    if lines:
        figure.legend(
            lines, [f"$x_{{{k + 1}}}$" for k in range(len(lines))], loc="outside right center"
        )


def _draw_gaps(figure: Figure, trials: Sequence[Trial], methods: Sequence[str]) -> None:
    """Failures are collected in a band at the top, as in the paper, with a row for each method."""
    grid = figure.subplots(2, len(GRAPHS), sharex=True, sharey="row", height_ratios=(1, 4))
    for graph, (top, axes) in zip(GRAPHS, grid.T, strict=True):
        for row, method in enumerate(methods):
            gaps = {t.number: gap(t) for t in trials if (t.group, t.method) == (graph, method)}
            found = {number: value for number, value in gaps.items() if value is not None}
            failed = list(gaps.keys() - found.keys())
            style = {"marker": _MARKERS[row % len(_MARKERS)], "color": f"C{row}", "mfc": "none"}
            axes.plot(list(found), list(found.values()), ls="", label=_label(method), **style)
            top.plot(failed, [-row] * len(failed), ls="", ms=4, **style)
        top.set(title=graph, yticks=[], ylim=(-len(methods), 1))
        axes.set(xlabel="plant", yscale="log")
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    grid[0, 0].set_ylabel("no design")
    grid[1, 0].set_ylabel(r"$|\gamma - \gamma_\mathrm{centralized}|$")
    figure.legend(*grid[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
