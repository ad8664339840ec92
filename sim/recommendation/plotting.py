"""The plot of `recommend`: what each candidate achieves, against the energy that it adds."""

from sim.recommendation.outcome import Outcome
from sim.recommendation.ranking import price
from sim.report import plots
from sim.report.content import Plot

# The axis of energy is linear up to this many percent, and logarithmic beyond.
_LINEAR_PERCENT = 1.0


def trade_off_plot(outcome: Outcome) -> Plot:
    """Plot every candidate, with the budget, the target and the winner."""
    figure, (axes,) = plots.new_figure(height=2.7)
    objective = outcome.ranking.objective
    for trial in outcome.latest:
        estimate = objective.estimate(trial.row)
        value = estimate.value or 0.0
        energy = 100 * price(trial)[0]
        has_code = trial.point.spec.has_code
        colour = plots.PALETTE[has_code]
        label = "with a code" if has_code else "with no code"
        axes.plot(energy, value, "o", color=colour, markersize=3.5, label=label)
        if trial is outcome.winner:
            axes.vlines(energy, estimate.low or value, estimate.high or value, colour)
            axes.plot(energy, value, "o", color=plots.BLACK, mfc="none", ms=10, label="chosen")
    unprotected = objective.unprotected((outcome.winner or outcome.latest[0]).row)
    axes.axhline(unprotected, color=plots.GREY, linestyle="--", label="no protection")
    if objective.target is not None:
        axes.axhline(objective.target, color=plots.RED, linestyle=":", label="target")
    if (most_energy := outcome.ranking.goal.energy_cost) is not None:
        axes.axvline(100 * most_energy, color=plots.RED, linewidth=0.8, label="budget")
    axes.set_xscale("symlog", linthresh=_LINEAR_PERCENT, linscale=0.5)
    energies = [100 * price(trial)[0] for trial in outcome.latest]
    axes.set_xlim(min(-0.3, 1.5 * min(energies)), 1.5 * max(axes.get_xlim()[1], _LINEAR_PERCENT))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set(xlabel="energy added to a read (%)", ylabel=objective.heading)
    if objective.as_loss(1.0) > 0:
        plots.scale_y(axes)
    else:  # A share, such as an accuracy, reads as in the table.
        axes.yaxis.set_major_formatter(lambda value, _: objective.format(value))
    return plots.finished("trade-off", "Each mark is one candidate. The tables name them.", figure)
