"""Draw the picture of the README, and those of docs/reports.md."""

import sys
from collections.abc import Sequence

import rld_opt as rld
from rld_opt.report.layout import compose
from rld_opt.report.panels.stack import stack_panel
from rld_opt.report.panels.values import value_curves, value_panel
from validation.common import Run


def main(argv: Sequence[str] | None = None) -> int:
    run = Run.from_arguments(__doc__, argv)

    three = rld.solve(rld.load("three_markets"))
    for market, curve in zip(three.model.markets, value_curves(three), strict=True):
        at = curve.thresholds[0]
        height = curve.line(at, at + 1)[1][0]
        run.close(f"the curve of {market.name} at its mark", height, market.buy.price, within=0.01)
    run.save("readme.png", compose([value_panel(three), stack_panel(three)]))

    run.save("reports-day.png", rld.solve(rld.load("four_markets_day")).plot())

    weather = rld.compare(rld.load("weather_tree"))
    run.claim("the solvers agree on the tree that is drawn", weather.agree)
    run.save("reports-tree.png", weather.plot())

    farm = rld.backtest(rld.load("wind_farm"), test_from="2025-04-01")
    run.save("reports-backtest.png", farm.plot())
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())
