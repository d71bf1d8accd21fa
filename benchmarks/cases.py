"""A default fit of each model on real files, as arguments of `zoo fit`."""

from typing import NamedTuple

from benchmarks.harness import data_file


class Case(NamedTuple):
    words: str
    """@ marks a file in ZOO_DATA."""
    window: str
    other_window: str = ""

    def arguments(self, other: bool = False) -> list[str]:
        start, end = (self.other_window if other else self.window).split()
        files = [data_file(word[1:]) if word.startswith("@") else word for word in self.words.split()]
        return ["fit", *files, "--start", start, "--end", end, "--json"]


_OIL = "@energy/wti_contracts_wide.csv --market CL --deliveries 2012-01:2012-12 --spot @energy/wti_spot.csv"
_CRUSH = "@agriculture/soybean.csv @agriculture/soybean_oil.csv @agriculture/soybean_meal.csv"
_LUMBER = (
    "@agriculture/lumber.csv --inventory @agriculture/census_wholesale_inventories.csv:4233 "
    "--deflator @agriculture/lumber_ppi_WPU081.csv"
)
_INDEX = "@macro/imf_2017.xls --column PALLFNF --weights @macro/imf_2017_weights_derived.csv"
CASES = [
    Case("affine-futures @eia/PET_PRI_FUT_S1_D.xls --market CL", "1990 2004", "2005 2011-06"),
    Case("latent-curve @energy/gas_nearby.csv --set contracts=12", "2015 2019", "2014 2018"),
    Case(f"cointegration {_CRUSH} --set roll=open-interest", "2007 2007", "2008 2008"),
    Case(f"stochastic-volatility {_OIL} --set jumps=true", "2007-02 2010-12", "2007-05 2011-03"),
    Case(f"liu-tang {_OIL}", "2010-02-11 2011-06", "2010-01 2011-05"),
    Case("regime-futures @energy/gas_nearby.csv", "2007 2014-06", "2008 2015-03"),
    Case("regime-bonds @macro/gsw_parameters.csv", "1990 2007", "1989 2006-06"),
    Case(f"contract-volatility {_LUMBER}", "1995 2005", "1996 2006"),
    Case("curve-risk @energy/gas_nearby.csv --set contracts=12", "2015 2019", "2014 2018"),
    Case(f"index-forecast {_INDEX}", "1992 2017-02", "1992 2016-02"),
]
