"""The command line's grammar."""

import argparse
from typing import Any, NoReturn


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its prefix.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *ignored: Any, **also_ignored: Any) -> None:
        from importlib.metadata import version

        print(f"commodity-zoo {version('commodity-zoo')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="zoo",
        description="Bayesian models of commodity and bond markets.",
        epilog="Exit status: 0 done, 2 bad input, 3 a fit did not converge.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose[0].upper() + purpose[1:] + ".")

    demo = command("demo", "fit a simulated market and write a report")
    demo.add_argument("-o", "--output", default="demo-report.html", metavar="OUT", help="default: %(default)s")
    demo.add_argument("--seed", type=int, default=0, metavar="N")

    command("models", "list the models, their settings and their priors")

    fit = command("fit", "sample a model's posterior")
    _model_and_data(fit)
    fit.add_argument("-o", "--output", metavar="OUT", help="the fit file; by default a new MODEL.nc")
    _sampling(fit)

    estimate = command("estimate", "run the estimator of the model's paper")
    _model_and_data(estimate)
    estimate.add_argument("-o", "--output", metavar="OUT", help="also write the result to this file, as JSON")
    estimate.add_argument(
        "--seed", type=int, default=0, metavar="N", help="without effect: the estimators are deterministic"
    )

    report = command("report", "write one HTML file about saved fits")
    report.add_argument("fits", nargs="+", metavar="FIT.nc")
    report.add_argument("-o", "--output", default="report.html", metavar="OUT", help="default: %(default)s")
    return parser


def _model_and_data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a name from `zoo models`")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting of the model")
    parser.add_argument("--json", action="store_true", help="print JSON")
    _files(parser)
    parser.add_argument("--drop-nonpositive", action="store_true", help="treat prices of zero or less as missing")


def _files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("--market", help="such as CL")
    parser.add_argument("--start", metavar="DATE", help="the first year, month or day, such as 1990-01")
    parser.add_argument("--end", metavar="DATE", help="the last one, inclusive")


def _sampling(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sampling")
    group.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same draws")
    group.add_argument("--chains", type=int, default=4, metavar="N", help="default: %(default)s")
    group.add_argument("--warmup", type=int, metavar="N", help="tuning steps per chain")
    group.add_argument("--draws", type=int, metavar="N", help="draws per chain; by default, until converged")
    group.add_argument("--max-draws", type=int, metavar="N", help="where sampling stops, converged or not")
