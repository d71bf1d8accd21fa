"""Small made-up files in layouts that people really have, and others of each kind."""

import io
import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import zoo

pytestmark = pytest.mark.smoke

CASES = Path(__file__).with_name("cases")
DAYS = pd.bdate_range("2019-06-03", periods=10)


@pytest.fixture
def write(tmp_path):
    def write(content, name="prices.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("arguments", "count", "rows", "note"),
    [
        (
            "nearby-brent.csv",
            40,
            ["2023-03-06,BRN,2023-05,2023-03-31,80,,", "2023-03-06,BRN,2023-08,2023-06-30,83,,"],
            "",
        ),
        ("nearby-ttf.csv", 30, ["2024-05-06,TTF,2024-06,2024-05-30,30,,"], ""),
        ("cme-months.csv --market S", 2, ["2012-05-14,S,2012-07,2012-07-13,1387.25,,"], ""),
        ("evening-bars.csv", 10, ["2021-06-07,close,1805", "2021-06-18,close,1814"], "dated by the next day"),
        ("evening-bars.csv --date-format ymd", 10, ["2021-06-06,close,1805"], "Did not use the columns 'open'"),
        ("CU2012.csv", 10, ["2020-08-03,CU,2020-12,,51100,100,900"], "a year and a month"),
        (
            "four-markets.csv",
            40,
            [
                "2023-03-06,CL,2023-04,2023-03-21,70,,",
                "2023-03-06,BRN,2023-05,2023-03-31,75,,",
                "2023-03-06,GC,2023-04,2023-04-26,1900,,",
                "2023-03-06,W,2023-03,2023-03-14,600,,",
            ],
            "GJMQVZ for GC",
        ),
        ("codes-refinitiv.csv", 10, ["2023-06-05,CL,2023-09,2023-08-22,70,,"], ""),
        (
            "codes-in-columns.csv --market S",
            20,
            ["2019-06-03,S,2019-09,2019-09-13,900,,", "2019-06-03,S,2019-11,2019-11-14,915,,"],
            "",
        ),
        ("names-maturities.xlsx", 40, ["2024-03-04,0.5,4", "2024-03-04,1,4.1", "2024-03-04,2,4.3"], ""),
        ("names-units-row.csv", 10, ["2022-03-07,Price,400"], "'Open', 'High', 'Low'"),
        ("names-bundesbank.csv", 6, ["2023-06-12,BBSIS.D.R10XX,2"], "BBSIS.D.R10XX_FLAGS"),
        ("two-sheets.xlsx", 38, ["2022-01-14,stocks East,770", "2022-01-14,net_changes East,-30"], ""),
        ("CZ2018.csv", 10, ["2018-03-05,C,2018-12,2018-12-14,382,500,"], "the block from column 8"),
        ("ellipsis.xlsx", 17, ["1980-04-01,Coal,44"], ""),
        ("spot.rda", 10, ["2020-03-02,spot,50.5", "2020-03-13,spot,59.5"], ""),
        ("eia.json", 10, ["2020-03-02,RWTC,50.5", "2020-03-13,RWTC,59.5"], "'units'"),
        ("blank-file", 10, ["2015-03-02,S,2015-07,2015-07-14,950,,"], "ZSF2015.csv is empty"),
        (
            "cme-settlements.csv",
            11,
            ["2015-12-28,CL,2016-03,2016-02-22,40.3,3000,15000", "2015-12-28,B0,2016-03,,0.7,3000,15000"],
            "expiries of 1D, B0",
        ),
        ("quarters.csv", 24, ["1980-04-01,MONEY,11.1"], "as quarters"),
        ("quarters.csv --date-format ym", 24, ["1980-02-01,MONEY,11.1"], ""),
        ("unix-seconds.csv", 6, ["2023-06-12,close,71"], "Read only close"),
        (
            "one-day-curve.csv --quote-date 2023-12-15",
            10,
            ["2023-12-15,CL,2024-01,2023-12-19,74.9,,1000"],
            "delivery date",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_case(run, arguments, count, rows, note):
    name, *flags = arguments.split()
    status, output, errors = run("read", CASES / name, *flags)
    assert (status, len(output.splitlines()) - 1) == (0, count), errors
    assert set(rows) <= set(output.splitlines())
    assert note in errors if note else not errors


def test_one_days_curve_needs_its_date(write):
    undated = write("Settlements\nMonth,Settle\nJAN 24,74.9\nFEB 24,74.8\nSource: nobody\n")
    for path in (CASES / "one-day-curve.csv", write("ticker,price\nCLF24,74.9\nCLG24,74.8\n", "bare.csv")):
        with pytest.raises(zoo.InputError, match=r"quote_date= \(--quote-date\)"):
            zoo.read_futures(path)
    for source in (undated, pd.DataFrame({"ticker": ["CLF24", "CLG24"], "price": [74.9, 74.8]})):
        curve = zoo.read_futures(source, "CL", quote_date="2023-12-15").nearby()
        assert curve.loc["2023-12-15"].tolist() == [74.9, 74.8]
    with pytest.raises(zoo.InputError, match="quote_date must be a day"):
        zoo.read_futures(undated, quote_date="2023-12")


def test_one_days_curve_beside_a_blank_sheet(tmp_path):
    path = tmp_path / "curve.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"ticker": ["CLF24", "CLG24"], "price": [74.9, 74.8]}).to_excel(writer, index=False)
        writer.book.create_sheet("Sheet2")
    curve = zoo.read_futures(path, quote_date="2023-12-15").nearby()
    assert curve.loc["2023-12-15"].tolist() == [74.9, 74.8]


@pytest.mark.parametrize(
    ("code", "market"),
    [
        *((code, "CL") for code in ("CL-2019Z", "CL__2019Z", "CLZ2019_FUT", "CL20Z19", "CL 12-19", "CLZ19 (Dec '19)")),
        *((code, "CL") for code in ("CLZ9^1", "/CLZ19:XNYM", "CL1912", "NYMEX:CLZ2019")),
        *((code, "BRN") for code in ("LCOZ9", "COZ9 Comdty", "BRN FMZ0019!", "ICEEUR:BRNZ2019", "BZ19")),
        *(("CU1912.SHF", "CU"), ("cu1912", "CU"), ("SR912.CZC", "SR"), ("RB1912", "RB.CN"), ("C1912.DCE", "C.CN")),
        *(("B0Z19", "B0"), ("KEZ19", "KW"), ("ZWZ9", "W")),
    ],
)
def test_vendors_codes_in_a_column_a_header_or_a_file_name(write, code, market):
    sources = [pd.DataFrame({"date": DAYS, "symbol": code, "close": 5.0}), pd.DataFrame({"date": DAYS, code: 5.0})]
    if not set(code) & set("/:"):
        sources.append(write(pd.DataFrame({"date": DAYS, "close": 5.0}).to_csv(index=False), f"{code}.csv"))
    for source in sources:
        quotes = zoo.read_futures(source).to_pandas()
        assert set(zip(quotes["market"], quotes["delivery"].astype(str), strict=True)) == {(market, "2019-12")}


def test_an_unknown_root_that_ends_in_a_month_letter():
    def read(names, year):
        return zoo.read_futures(pd.DataFrame({"date": [f"{year}-03-06"], **dict.fromkeys(names, 5.0)}))

    for names in (["ABN01", "ABN02"], ["ABF1", "ABF2"], ["ABCZ1", "ABCZ2", "ABCZ3"]):
        with pytest.raises(zoo.InputError, match=f"expiries of the market '{names[0].rstrip('01')}' are not known"):
            read(names, 2023)
    assert read(["ABZ1", "ABZ2"], 2020).to_pandas()["delivery"].astype(str).tolist() == ["2021-12", "2022-12"]
    assert read(["BRN23", "BRQ23"], 2023).markets == ("BR",)
    assert read(["ABN01"], 2023).problems()["problem"].tolist() == ["quote after delivery"]


def test_names_that_only_look_like_positions_stay_series(run, write):
    for names in (["CO2"], ["O3"], ["W1"]):
        path = write(pd.DataFrame({"date": DAYS, **dict.fromkeys(names, 5.0)}).to_csv(index=False))
        assert run("read", path)[1].splitlines()[1] == f"2019-06-03,{names[0]},5"


def test_what_is_not_used_is_named(run, write):
    path = write("Trade Date,Mois,Settle\n2012-05-14,juil. 12,1387\n2012-05-15,sept. 12,1413\n")
    errors = run("read", path, "--market", "S")[2]
    assert "Did not use --market" in errors
    assert "'Mois'" in errors
    assert "'Mois'" in " ".join(zoo.read_futures(path, "S").notes)
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        pd.DataFrame({"date": DAYS, "CLZ19": 5.0}).to_excel(writer, sheet_name="futures", index=False)
        pd.DataFrame({"date": DAYS, "spot": 4.0}).to_excel(writer, sheet_name="cash", index=False)
        pd.DataFrame({"remark": ["none"]}).to_excel(writer, sheet_name="about", index=False)
    notes = " ".join(zoo.read_futures(write(book.getvalue())).notes)
    assert ("'cash'" in notes, "'about'" in notes) == (True, True)


def test_sheets_by_year_stay_one_series(write):
    book = io.BytesIO()
    with pd.ExcelWriter(book) as writer:
        for name, days in (("early", DAYS[:6]), ("late", DAYS[5:])):
            pd.DataFrame({"date": days, "East": days.day}).to_excel(writer, sheet_name=name, index=False)
    assert zoo.read_series(write(book.getvalue())).to_pandas()["East"].tolist() == DAYS.day.tolist()


def test_a_statistical_offices_long_table():
    index = pd.MultiIndex.from_product(
        [["2020-01", "2020-02", "2020-03"], ["East", "West"], ["Oil", "Gas"]], names=["REF_DATE", "GEO", "Fuel"]
    )
    rows = pd.DataFrame({"UOM": "tonnes", "VALUE": np.arange(12.0), "STATUS": ["p", *[""] * 11]}, index).reset_index()
    found = zoo.read_series(rows)
    assert found.to_pandas().iloc[1].to_dict() == {"East Oil": 4, "East Gas": 5, "West Oil": 6, "West Gas": 7}
    assert "'UOM', 'STATUS'" in found.notes[0]
    measures = rows[rows["Fuel"] == "Oil"].drop(columns=["Fuel", "STATUS"]).rename(columns={"VALUE": "stocks"})
    table = zoo.read_series(measures.assign(change=-1.0)).to_pandas()
    assert table.iloc[1].to_dict() == {"East stocks": 4, "East change": -1, "West stocks": 6, "West change": -1}


@pytest.mark.parametrize("header", ["", ",Date,PX_LAST,,Date,PX_LAST\n"])
def test_a_name_beside_its_block(write, header):
    rows = "".join(
        f"{'Oil' * (day.day == 3)},{day:%F},60.5,{'Gold' * (day.day == 3)},{day:%F},1300.5\n" for day in DAYS
    )
    assert zoo.read_series(write(header + rows)).to_pandas().iloc[-1].to_dict() == {"Oil": 60.5, "Gold": 1300.5}


def test_names_on_the_rows_of_a_tree(write):
    rows = "".join(f"1990M{month:02},1,2,3,4,5,6\n" for month in range(1, 9))
    path = write(f"Indices\n,Total,Energy,,,,Metals\n,,,Food,,,\n,,,,Grains,,\n,,,,,Rice,\n{rows}")
    assert zoo.read_series(path).names == ("Total", "Energy", "Food", "Grains", "Rice", "Metals")


def test_evenings_move_only_in_a_week_from_sunday_to_thursday():
    def first_date(stamps):
        return str(zoo.read_series(pd.DataFrame({"time": stamps, "close": 5.0})).to_pandas().index[0].date())

    evenings = DAYS - pd.Timedelta(hours=2)
    seconds = (evenings - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
    for stamps in (
        evenings,
        evenings.strftime("%m/%d/%Y %I:%M %p"),
        seconds,
        1000 * seconds,
        DAYS + pd.Timedelta(hours=23),
    ):
        assert first_date(stamps) == "2019-06-03"
    assert first_date(DAYS - pd.Timedelta(hours=14)) == "2019-06-02"  # Mornings, as on a Gulf exchange.


def test_stray_files_stop_a_reader_only_if_they_are_named(write, tmp_path):
    good = write(pd.DataFrame({"date": DAYS, "close": 5.0}).to_csv(index=False), "CLZ19.csv")
    stray = write("These are prices.\n", "README.txt")
    write(b"%PDF-1.4", "terms.pdf")
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for path in sorted(tmp_path.iterdir()):
            packed.write(path, path.name)
    assert "2 files: README.txt, terms.pdf" in zoo.read_futures(tmp_path).notes[0]
    assert len(zoo.read_futures(write(archive.getvalue(), "all.zip"))) == 10
    with pytest.raises(zoo.InputError, match=r"README\.txt"):
        zoo.read_futures([good, stray])
    write("date,close\n2019-06-03,5\n2019-06-04,5O\n", "CLF20.csv")
    with pytest.raises(zoo.InputError, match=r"CLF20\.csv, line 3"):
        zoo.read_futures(tmp_path / "CL*")


@pytest.mark.parametrize("version", [114, 118])
def test_stata(write, version):
    content = io.BytesIO()
    pd.DataFrame({"day": DAYS, "spot": 50.5}).to_stata(
        content, convert_dates={"day": "td"}, write_index=False, version=version
    )
    assert zoo.read_series(write(content.getvalue())).to_pandas()["spot"].to_dict() == dict.fromkeys(DAYS, 50.5)
    with pytest.raises(zoo.InputError, match="cut-off Stata file"):
        zoo.read_series(write(content.getvalue()[:150]))


@pytest.mark.parametrize(
    "document",
    [
        [{"date": "2019-06-03", "RWTC": 50.5}],
        {"count": 1, "observations": [{"realtime_start": "2024-01-01", "date": "2019-06-03", "value": "50.5"}]},
        {"series": [{"series_id": "PET.RWTC.D", "data": [["20190603", 50.5]]}]},
        {"dataset": {"column_names": ["Date", "Value"], "data": [["2019-06-03", 50.5]]}},
    ],
)
def test_json(write, document):
    assert zoo.read_series(write(json.dumps(document))).to_pandas().loc["2019-06-03"].tolist() == [50.5]


def test_a_page_of_a_reply_and_formats_that_are_only_named(write, monkeypatch):
    page = (CASES / "eia.json").read_text().replace('"total": "10"', '"total": "9000"')
    assert "10 of 9,000 rows" in zoo.read_series(write(page)).notes[0]
    matlab = io.BytesIO()
    scipy.io.savemat(matlab, {"spot": np.ones(3)})
    monkeypatch.setitem(sys.modules, "rdata", None)
    for content, message in (
        (matlab.getvalue(), "a MATLAB file"),
        ((CASES / "spot.rda").read_bytes(), "an R data file. Install the package rdata"),
        (page[:-20], "cut-off JSON"),
        ('{"error": "no key"}', "no list of records.*no key"),
        ('{"data": [[1, 2, 3]]}', "JSON"),
        (bytes([0, 0, 0, 7] * 99), "not text"),
    ):
        with pytest.raises(zoo.InputError, match=message):
            zoo.read_series(write(content))


def test_delivery_years_and_months_that_pandas_wrote_as_decimals(write):
    path = write("date,contract year,contract month,settle\n2015-12-28,2016.0,3.0,40.3\n2015-12-28,2016.0,4.0,41.1\n")
    assert zoo.read_futures(path, "CL").to_pandas()["delivery"].astype(str).tolist() == ["2016-03", "2016-04"]
