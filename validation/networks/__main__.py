"""Run the study on RTS-GMLC's wind and time the fast solver, for docs/networks.md."""

import sys
from collections.abc import Sequence
from pathlib import Path

import rld_opt as rld
from validation.common import Run, parser
from validation.networks import speed, study


def main(argv: Sequence[str] | None = None) -> int:
    options = parser(__doc__)
    options.add_argument("--only", choices=["study", "speed"])
    options.add_argument(
        "--peers",
        metavar="PYTHON",
        type=Path,
        help="a Python that has PyPSA: also time it and plain HiGHS on 1,000 scenarios, which "
        "takes many minutes. With --quick, on 100",
    )
    arguments = options.parse_args(argv)
    run = Run(quick=arguments.quick, data=arguments.data.resolve())
    if not (arguments.only or run.quick):
        run.save("six-buses.png", rld.solve(rld.load("six_buses")).plot())
    if arguments.only != "speed" and run.has_data(*study.FILES):
        study.report(run)
    if arguments.only != "study" and run.has_data(*speed.FILES):
        speed.report(run, arguments.peers)
    return run.finish()


if __name__ == "__main__":
    sys.exit(main())
