"""The command line's grammar."""

import argparse
from typing import Any, NoReturn

from zoo import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its prefix.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See {self.prog} --help.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="zoo",
        description="Bayesian models of commodity and bond markets.",
        epilog="Exit status: 0 done, 2 bad input, 3 a fit did not converge or a check failed.",
    )
    version = f"commodity-zoo {__version__}"
    parser.add_argument("--version", action="version", version=version, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose[0].upper() + purpose[1:] + ".")

    demo = command("demo", "fit two models to a simulated market, compare them and write a report")
    demo.add_argument("-o", "--output", default="demo-report.html", metavar="OUT", help="default: %(default)s")
    demo.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same result")

    command("models", "list the models, their settings and their priors")

    markets = command("markets", "list the known markets, their contracts and their expiry rules")
    markets.add_argument("names", nargs="*", metavar="MARKET", help="codes, tickers or names; default: all")
    markets.add_argument("--json", action="store_true", help="print JSON")

    fetch = command("fetch", "download a public series, and print its path")
    fetch.add_argument(
        "name",
        metavar="NAME",
        help="wti-futures, wti-spot, gas-futures, treasury-curve, imf-prices, pink-sheet or fred:ID",
    )
    fetch.add_argument("--refresh", action="store_true", help="download again, even if it is in the cache")

    read = command("read", "print price files as tidy CSV, and say what looks wrong")
    _files(read)
    read.add_argument("--strike-scale", type=float, metavar="FACTOR", help="puts option strikes in the prices' units")
    read.add_argument("--problems", action="store_true", help="print every finding instead of the prices")
    read.add_argument("-o", "--output", metavar="OUT", help="write to this file")

    fit = command("fit", "sample a model's posterior")
    _model_and_data(fit)
    fit.add_argument("-o", "--output", metavar="OUT", help="the fit file; by default a new MODEL.nc")
    _sampling(fit)
    _long_run(fit)

    extend = command("extend", "add draws to a saved fit")
    extend.add_argument("fit", metavar="FIT.nc", help="a saved fit")
    extend.add_argument("--draws", type=int, metavar="N", help="further draws per chain; by default, until converged")
    extend.add_argument("--device", help="by default the fit's own")
    extend.add_argument("-o", "--output", metavar="OUT", help="by default the longer fit replaces FIT.nc")
    extend.add_argument("--json", action="store_true", help="print JSON")
    _long_run(extend)

    update = command("update", "bring a saved fit up to date with later prices")
    update.add_argument("fit", metavar="FIT.nc", help="a saved fit")
    _data(update)
    update.add_argument("-o", "--output", metavar="OUT", help="by default the new fit replaces FIT.nc")
    update.add_argument("--time-limit", type=float, metavar="SECONDS", help="then end a refit with the draws so far")

    risk = command("risk", "give the value at risk and expected shortfall of a book, from a saved fit of a curve")
    risk.add_argument("fit", metavar="FIT.nc", help="a saved fit")
    _book(risk)
    risk.add_argument("--steps", type=int, default=1, metavar="N", help="the horizon; default: %(default)s")
    risk.add_argument("--level", type=float, default=0.99, help="default: %(default)s")
    risk.add_argument("--hedge", action="append", default=[], metavar="CONTRACT", help="to hedge in; may be repeated")
    risk.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same result")
    risk.add_argument("-o", "--output", metavar="OUT", help="also write the table to this file, as CSV")
    risk.add_argument("--json", action="store_true", help="print JSON")

    batch = command("batch", "fit a grid of models, markets and windows")
    _model_and_data(batch, "names from `zoo models`, joined by commas; a KEY that is --set twice gives both models")
    batch.add_argument("--each-file", action="store_true", help="each FILE is a market of its own")
    batch.add_argument("--window", metavar="LENGTH", help="of rolling windows, such as 3y or 18m")
    batch.add_argument("--every", metavar="LENGTH", help="the step between them; by default their length")
    batch.add_argument("-o", "--output", default="batch", metavar="FOLDER", help="default: %(default)s")
    _workers(batch, None)
    _sampling(batch)

    calibrate = command("calibrate", "check the samplers on data simulated from the prior")
    calibrate.add_argument("models", nargs="*", metavar="MODEL", help="names from `zoo models`, or chees; default: all")
    calibrate.add_argument("--replications", type=int, default=200, metavar="N", help="default: %(default)s")
    calibrate.add_argument("--restarts", action="store_true", help="rank default fits, with their restarts")
    calibrate.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same result")
    calibrate.add_argument("-o", "--output", default="calibration", metavar="FOLDER", help="default: %(default)s")
    _workers(calibrate, None)

    device = command("check-device", "check each model's posterior on a GPU against the CPU's, and time it")
    device.add_argument("models", nargs="*", metavar="MODEL", help="names from `zoo models`; default: all")
    device.add_argument("--device", default="gpu", help="gpu, or numbered devices such as gpu:0; default: %(default)s")
    device.add_argument(
        "--chains",
        type=int,
        nargs="+",
        default=[4, 1024, 64],
        metavar="N",
        help="to time, in this order; default: 4 1024 64",
    )
    device.add_argument(
        "--minutes", type=float, default=9, metavar="N", help="after which no timing begins; default: %(default)s"
    )

    estimate = command("estimate", "run the estimator of the model's paper")
    _model_and_data(estimate)
    estimate.add_argument("-o", "--output", metavar="OUT", help="also write the result to this file, as JSON")

    backtest = command("backtest", "score a model's forecasts from past origins")
    _model_and_data(backtest)
    backtest.add_argument("-o", "--output", metavar="OUT", help="also write the result to this file, as JSON")
    _origins(backtest)
    _sampler(backtest)
    _refits(backtest)

    compare = command("compare", "rank saved fits by how well they predict")
    _comparison(compare)
    compare.add_argument("-o", "--output", metavar="OUT", help="also write a report, or JSON if OUT ends in .json")
    compare.add_argument("--json", action="store_true", help="print JSON")

    report = command("report", "write one HTML file about saved fits")
    _comparison(report)
    report.add_argument("--tables", metavar="FOLDER", help="also write each table there, as CSV and LaTeX")
    report.add_argument("-o", "--output", default="report.html", metavar="OUT", help="default: %(default)s")
    return parser


def _model_and_data(parser: argparse.ArgumentParser, model: str = "a name from `zoo models`") -> None:
    parser.add_argument("model", metavar="MODEL", help=model)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting of the model")
    _data(parser)


def _data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")
    _files(parser)
    parser.set_defaults(strike_scale=None)
    parser.add_argument("--spot", metavar="FILE[:COLUMN]", help="spot prices, for the models that use them")
    parser.add_argument("--yields", metavar="FILE", help="bond yields, for the models with a stochastic rate")
    parser.add_argument(
        "--covariates",
        action="append",
        metavar="FILE[:COLUMN]",
        help="series for a program that takes covariates; may be repeated",
    )
    parser.add_argument("--lag", type=int, metavar="DAYS", help="from the dates of those to their publication")
    parser.add_argument("--inventory", metavar="FILE[:COLUMN]", help="inventories, for contract-volatility")
    parser.add_argument("--deflator", metavar="FILE[:COLUMN]", help="a price index that divides the inventories")
    parser.add_argument("--weights", metavar="FILE", help="the weights of an index's components")
    parser.add_argument("--drop-nonpositive", action="store_true", help="treat prices of zero or less as missing")


def _files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="files, folders or archives of prices")
    parser.add_argument("--market", help="a code or name, such as CL or soybeans")
    parser.add_argument("--column", action="append", metavar="NAME", help="a series to read; may be repeated")
    parser.add_argument("--deliveries", metavar="FIRST:LAST", help="delivery months to keep, such as 2012-01:2012-12")
    parser.add_argument("--start", metavar="DATE", help="the first year, month or day, such as 1990-01")
    parser.add_argument("--end", metavar="DATE", help="the last one, inclusive")
    group = parser.add_argument_group("where the reader cannot tell, or guesses wrong")
    group.add_argument(
        "--contract", metavar="CODE", help="the file's contract, such as CLZ12, or its position, such as 1"
    )
    group.add_argument("--expiries", metavar="FILE", help="a table of last trading days")
    group.add_argument(
        "--units", action="append", metavar="[MARKET=]UNITS", help="of the prices, such as 'US dollars a bushel'"
    )
    group.add_argument("--quote-date", metavar="DATE", help="the day of a file that has one curve and no date")
    group.add_argument("--sheet", metavar="NAME", help="the one sheet of a workbook to read")
    _text(group)
    group.add_argument("--header", type=int, metavar="LINE", help="the line of the column names; 0 for none")
    _roles(group, "date, contract, market, expiry, price, volume or open_interest")
    group.add_argument("--missing", action="append", metavar="TEXT", help="a further value that means no value")
    group.add_argument("--duplicates", choices=["first", "last"], help="which of conflicting values to keep")


def _text(group: argparse._ActionsContainer) -> None:
    group.add_argument("--encoding", metavar="NAME", help="such as cp1250")
    group.add_argument("--delimiter", metavar="CHARACTER", help="what separates the columns of a text file")
    group.add_argument("--decimal", metavar="MARK", help=". or ,")
    group.add_argument("--date-format", metavar="ORDER", help="dmy, mdy, ymd, ym, or a pattern such as %%d.%%m.%%Y")


def _roles(group: argparse._ActionsContainer, roles: str) -> None:
    group.add_argument("--role", action="append", dest="roles", metavar="ROLE=COLUMN", help=f"ROLE is {roles}")


def _book(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--book", required=True, metavar="FILE", help="a position file, in lots or weights")
    group = parser.add_argument_group("where the book can be read in two ways")
    group.add_argument("--sheet", action="append", metavar="NAME", help="a sheet to read; several are added up")
    group.add_argument("--date", metavar="DATE", help="the day to take, of several")
    group.add_argument("--market", help="that of the legs that name none")
    group.add_argument("--units", help="what the amounts count: lots, weights, percent, or a quantity such as barrels")
    _roles(group, "position, contract, market, delivery, lots, weight, long, short, side or date")
    group.add_argument(
        "--ignore", action="append", default=[], metavar="NAME", help="a column or heading that changes no holding"
    )
    _text(group)


def _comparison(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fits", nargs="+", metavar="FIT.nc", help="saved fits")
    parser.add_argument("--no-rank", action="store_true", help="compare only the posteriors")
    parser.add_argument(
        "--holdout", type=float, default=0.2, metavar="SHARE", help="of the dates; default: %(default)s"
    )
    parser.add_argument("--evidence", action="store_true", help="add marginal likelihoods and Bayes factors")
    _refits(parser)
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same result")


def _origins(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("origins, counted in the model's own days, weeks or months")
    group.add_argument("--horizon", type=int, default=12, metavar="N", help="default: %(default)s")
    group.add_argument("--first-origin", metavar="DATE", help="default: after 72 dates of an index, or else halfway")
    group.add_argument("--every", type=int, metavar="N", help="steps between origins; default: 1")
    group.add_argument("--window", type=int, metavar="N", help="roll a window of this length; by default it expands")
    group.add_argument("--bayesian", action="store_const", const=True, help="score an index's posterior forecasts")
    group.add_argument(
        "--refit", type=int, default=12, metavar="N", help="most origins between fresh fits; default: %(default)s"
    )
    group.add_argument("--target", type=_number_or_text, help="a position on the curve, a series or a maturity")
    group.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same result")


def _sampling(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("sampling")
    group.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same draws")
    group.add_argument("--chains", type=int, default=4, metavar="N", help="default: %(default)s")
    group.add_argument("--warmup", type=int, metavar="N", help="tuning steps per chain")
    group.add_argument("--draws", type=int, metavar="N", help="draws per chain; by default, until converged")
    group.add_argument("--max-draws", type=int, metavar="N", help="where sampling stops, converged or not")
    group.add_argument("--thin", type=int, default=1, metavar="N", help="keep one draw, with its paths, of N steps")
    group.add_argument("--device", default="cpu", help="cpu, gpu, or numbered devices such as gpu:0,1")
    _sampler(group)


def _sampler(parser: argparse._ActionsContainer) -> None:
    purpose = "one of BlackJAX's, in place of the model's own"
    parser.add_argument("--sampler", choices=["nuts", "mclmc", "smc"], help=purpose)


def _long_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--checkpoint", metavar="FILE", help="keeps the run as it goes; the same command resumes it")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="then end with the draws so far")


def _workers(parser: argparse.ArgumentParser, default: int | None) -> None:
    purpose = f"local processes, or a Dask scheduler's address; default: {default or 'what the machine can hold'}"
    parser.add_argument("--workers", type=_number_or_text, default=default, metavar="N|ADDRESS", help=purpose)


def _refits(parser: argparse.ArgumentParser) -> None:
    _workers(parser, 1)
    parser.add_argument("--folder", help="keeps the refits' results as they end; a rerun skips those")


def _number_or_text(text: str) -> int | str:
    return int(text) if text.isdecimal() else text
