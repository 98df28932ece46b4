"""Compare the two solvers across model kinds and tree sizes: docs/mathematics.md."""

import sys
from collections.abc import Mapping, Sequence
from functools import partial

from matplotlib.figure import Figure

import rld_opt as rld
from rld_opt.problem.horizon import lay_out
from rld_opt.solving.compare import COST_TOLERANCE, Comparison
from validation import solvers_models
from validation.common import Run, new_figure, table

NODES = (30, 100, 300, 1_000, 3_000, 10_000, 30_000)
"""About how large the trees are, with each node counted once per period."""
QUICK_NODES = (30, 200)
LOSS_ON_THE_DEFAULT_TREE = 3e-4
DRAWN = (
    "flat prices",
    "selling first",
    "slopes and volume limits",
    "loss-of-load limit",
    "errors plus outages",
    "heavy and skewed tails",
)

Series = dict[int, Comparison]
"""By the number of branches."""


def branch_counts(run: Run, model: rld.Model) -> list[int]:
    sizes = QUICK_NODES if run.quick else NODES
    if model.penalty and model.penalty.function:
        # The LP refines a curve at every leaf, which takes minutes on the larger trees.
        sizes = sizes[:4]
    per_period = (nodes / lay_out(model).periods for nodes in sizes)
    return sorted({max(round(nodes ** (1 / len(model.markets))), 2) for nodes in per_period})


def compare_cut_trees(run: Run) -> dict[str, Series]:
    results = {}
    for kind, model in solvers_models.with_revisions().items():
        series = {n: rld.compare(model, branches=n) for n in branch_counts(run, model)}
        claim_agreement(run, kind, series)
        # Second order in the number of branches would give its square; ask for the first.
        few, many = min(series), max(series)
        coarse, fine = (abs(series[n].tree_loss) for n in (few, many))
        statement = f"{kind}: the tree's error falls from {coarse:.1e} to {fine:.1e}"
        run.claim(statement, fine <= coarse * few / many)
        results[kind] = series
    return results


def compare_given_trees(run: Run) -> dict[str, Series]:
    counts, results = branch_counts(run, rld.load("three_markets")), {}
    kinds = {
        "uneven trees, prices by node": partial(solvers_models.random_tree, rarest=0.1),
        "very rare nodes": partial(solvers_models.random_tree, rarest=1e-6),
        "timed trees from paths": lambda branches: solvers_models.timed_tree(branches // 2 + 1),
    }
    for kind, model_with in kinds.items():
        results[kind] = {n: rld.compare(model_with(n)) for n in counts}
        claim_agreement(run, kind, results[kind])
    return results


def claim_agreement(run: Run, kind: str, series: Series) -> None:
    sizes = ", ".join(f"{found.nodes:,}" for found in series.values())
    agree = all(found.agree for found in series.values())
    run.claim(f"{kind}: the solvers agree on trees of {sizes} nodes", agree)


def check_default_tree(run: Run) -> None:
    found = rld.compare(rld.load("three_markets"))
    run.claim("three_markets: the solvers agree on the default tree", found.agree)
    run.close("its error", found.tree_loss, 0, within=LOSS_ON_THE_DEFAULT_TREE)


def check_verdicts(run: Run) -> None:
    for kind, (model, expected) in solvers_models.without_an_optimum().items():
        verdicts = [_verdict(model, method) for method in ("threshold", "lp")]
        run.claim(f"{kind}: both raise {expected.__name__}", set(verdicts) == {expected.__name__})


def _verdict(model: rld.Model, method: str) -> str:
    cut = method == "lp" and not isinstance(model.demand, rld.Tree)
    try:
        rld.solve(model, method=method, branches=3 if cut else None)
    except rld.NoOptimumError as error:
        return type(error).__name__
    return "solved"


def agreement_table(results: Mapping[str, Series]) -> str:
    def row(kind: str, found: Sequence[Comparison]) -> list[str]:
        loss = found[-1].tree_loss
        return [
            kind,
            f"{found[0].nodes:,} to {found[-1].nodes:,}",
            f"{max(each.cost_difference for each in found):.0e}",
            f"{sum(len(each.to_frame()) for each in found):,}",
            f"{sum(each.suboptimal_decisions for each in found):,}",
            "" if loss is None else f"{loss:+.4%}",
        ]

    header = ["Kind", "Nodes", "Worst cost difference", "LP decisions", "Not optimal", "Tree error"]
    return table(header, [row(kind, list(series.values())) for kind, series in results.items()])


def convergence_plot(results: Mapping[str, Series]) -> Figure:
    figure = new_figure(9, 4.2)
    left, right = figure.subplots(1, 2)
    for kind in DRAWN:
        losses = [abs(found.tree_loss) for found in results[kind].values()]
        left.loglog(list(results[kind]), losses, "o-", markersize=3, label=kind)
    left.loglog([3, 170], [0.3 / 3**2, 0.3 / 170**2], "k:", label="1 / branches²")
    left.set(xlabel="branches after each market", ylabel="share of the continuous cost")
    left.set_title("The tree's error in cost")
    found = [each for series in results.values() for each in series.values()]
    differences = [max(each.cost_difference, 1e-17) for each in found]
    right.loglog([each.nodes for each in found], differences, ".", color="0.25")
    right.axhline(COST_TOLERANCE, color="k", linestyle="--", label="tolerance")
    right.set(xlabel="nodes", ylabel="share of the money traded (0 is drawn at 1e-17)")
    right.set_title("How far the solvers differ, on every tree")
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    return figure


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)
    results = compare_cut_trees(run) | compare_given_trees(run)
    if not run.quick:
        check_default_tree(run)
    check_verdicts(run)
    run.write("mathematics.md", "agreement", agreement_table(results))
    run.save("solvers-convergence.png", convergence_plot(results))
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())
