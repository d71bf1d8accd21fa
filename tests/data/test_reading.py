import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import zoo
from zoo.data.reading import sources

pytestmark = pytest.mark.smoke

DAYS = pd.bdate_range("2012-04-09", "2012-04-20")
CLEAN = pd.DataFrame(
    [
        (day, code, 1400.25 + 10 * rank + index / 2, 1200 + index, 5000 + rank)
        for index, day in enumerate(DAYS)
        for rank, code in enumerate(["SK12", "SN12"])
    ],
    columns=["Date", "Symbol", "Settle", "Volume", "Open Interest"],
)
TEXT = CLEAN.to_csv(index=False)


@pytest.fixture
def write(tmp_path):
    def write(content, name="prices.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def workbook(frame, **options):
    buffer = io.BytesIO()
    frame.to_excel(buffer, index=False, **options)
    return buffer.getvalue()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def styled(form, **options):
    return CLEAN.assign(Settle=CLEAN["Settle"].map(form)).to_csv(index=False, **options)


VARIANTS = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "code page": f"Préis für Soja\n{TEXT}".encode("cp1252"),
    "old mac": TEXT.replace("\n", "\r"),
    "german": styled(lambda x: f"{x:,.2f}".translate({44: ".", 46: ","}), sep=";", date_format="%d.%m.%Y"),
    "thousands": styled("{:,.2f}".format, date_format="%m/%d/%Y"),
    "eighths": styled(lambda x: f"{int(x)}'{int(x % 1 * 8)}"),
    "titles and footers": (
        f'sep=,\nReport, of sorts\nDate:,2012-05-01\n\n"Two\nlines"\n{TEXT}\nTotal,,1,2,3\nSource: none\n'
    ),
    "units row": TEXT.replace("\n", "\n,,cents,lots,lots\n", 1),
    "blank rows": TEXT.replace("\n2012-04-12", "\n\n,,,,\n2012-04-12"),
    "repeated header": TEXT + TEXT,
    "letter case": TEXT.lower(),
    "padding": TEXT.replace(",", " , "),
    "spaces": TEXT.replace("Open Interest", "OI").replace(",", "   "),
    "shuffled": CLEAN.sample(frac=1, random_state=0)[CLEAN.columns[::-1]].to_csv(),
    "serials": CLEAN.assign(Date=(CLEAN["Date"] - pd.Timestamp("1899-12-30")).dt.days).to_csv(index=False),
    "missing marks": TEXT + "".join(f"2012-04-09,SQ12,{mark},,\n" for mark in ("NA", ".", "#N/A", "")),
    "spreads": TEXT + "2012-04-09,SK12-SN12,-10,5,5\n",
    "last and settle": CLEAN.assign(Last=1.0).to_csv(index=False),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zstd": pa.compress(TEXT.encode(), "zstd", asbytes=True),
    "zip": zipped(a=CLEAN[:7].to_csv(index=False), b=CLEAN[7:].to_csv(index=False)),
    "workbook": workbook(CLEAN, startrow=3, startcol=1),
    "parquet": CLEAN.to_parquet(),
    "fields by contract": CLEAN.pivot(index="Date", columns="Symbol").to_csv(),
    "bloomberg blocks": "S K12 Comdty,,,,,S N12 Comdty,,,\n"
    + pd.concat(
        [
            part.drop(columns="Symbol")
            .set_axis(["Dates", "PX_LAST", "PX_VOLUME", "OPEN_INT"], axis=1)
            .reset_index(drop=True)
            .assign(**{" ": ""})
            for _, part in CLEAN.groupby("Symbol")
        ],
        axis=1,
    ).to_csv(index=False),
}


def assert_clean(futures, columns=("price", "volume", "open_interest")):
    quotes = futures.to_pandas()
    assert quotes["date"].tolist() == CLEAN["Date"].tolist()
    assert quotes[["market", "delivery", "expiry"]][:2].astype(str).values.tolist() == [
        ["S", "2012-05", "2012-05-14"],
        ["S", "2012-07", "2012-07-13"],
    ]
    np.testing.assert_array_equal(quotes[list(columns)], CLEAN.iloc[:, 2 : 2 + len(columns)])


@pytest.mark.parametrize("name", VARIANTS)
def test_everyday_variants_read_like_the_clean_file(write, name):
    assert_clean(zoo.read_futures(write(VARIANTS[name])))


def test_shapes(write, tmp_path):
    wide = CLEAN.pivot(index="Date", columns="Symbol", values="Settle")
    assert_clean(zoo.read_futures(CLEAN))
    assert_clean(zoo.read_futures(wide), ["price"])
    for names in (["May 12", "Jul 12"], ["2012K", "2012N"], ["ZS1", "ZS2"], [1, 2], ["Contract 1", "Contract 2"]):
        assert_clean(zoo.read_futures(write(wide.set_axis(names, axis=1).to_csv()), "soybeans"), ["price"])
    for code, part in CLEAN.groupby("Symbol"):
        write(part.drop(columns="Symbol").to_csv(index=False), f"Z{code}_daily.txt")
    assert_clean(zoo.read_futures(tmp_path / "ZS*.txt"))
    zoo.read_futures(CLEAN).to_csv(tmp_path / "ours.csv")
    assert_clean(zoo.read_futures(tmp_path / "ours.csv"))
    expiries = CLEAN.assign(Symbol=CLEAN["Symbol"].map({"SK12": "2012-05-14", "SN12": "2012-07-13"}))
    assert_clean(zoo.read_futures(expiries.rename(columns={"Symbol": "Expiry"}), "S"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("<!doctype html><p>Busy", "web page"),
        ("Date,Symbol,Settle\n", "no column of dates|no rows"),
        ("Date,CLZ12\n01/02/2012,90\n01/03/2012,91\n", r"line 2.*2012-01-02 or 2012-02-01.*date_format="),
        ("Date,CLZ12\n13/02/2012,90\n14/02/2012,90\n02/15/2012,91\n", "line 4.*does not follow the order"),
        ("Date;NGZ12\n2012-01-03;3,125\n2012-01-04;3,250\n", "decimal="),
        (TEXT.replace("1400.25", "14O0.25"), "line 2, column 'Settle': '14O0.25' is not a number"),
        (TEXT.replace("1411.25", '"1411,25"'), "line 7.*decimal mark"),
        (TEXT.replace("1411.25", "1,411.25"), "line 7: the row has 6 cells"),
        (TEXT.replace("2012-04-09,SK", "2012-04-31,SK"), "line 2.*'2012-04-31' is not a date"),
        ('"A\ntitle"\n' + TEXT.replace("2012-04-10,SK", ",SK"), "line 6.*date is blank"),
        (TEXT.replace("2012-04-10,SK12", "2012-04-10,SOY"), "line 4.*'SOY' is not a contract"),
        (TEXT.replace(",1203,", ',"1203,', 1), "quotation mark"),
        (TEXT[:-14], "line 21.*cut off"),
        (gzip.compress(TEXT.encode())[:-20], "cut-off"),
        (workbook(CLEAN)[:-200], "cut-off"),
        (CLEAN.to_parquet()[:-20], "cut-off"),
        ("Date,Dec 12\n2012-01-03,90\n", "market="),
        ("Date,RR1,RR2\n2012-01-03,3.5,3.6\n", "expiries="),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "file",
)
def test_bad_files_are_named_with_place_and_cause(write, content, message):
    with pytest.raises(zoo.InputError, match=rf"prices\.csv.*({message})"):
        zoo.read_futures(write(content))


def test_every_guess_can_be_overridden(write):
    path = write("x\nWhen:Kurs:Close\n01/02/2012:3,125:9\n01/03/2012:-1:9\n".replace("Kurs", "Курс").encode("cp1251"))
    options = {
        "delimiter": ":",
        "encoding": "cp1251",
        "decimal": ",",
        "header": 2,
        "missing": [-1],
        "roles": {"date": "When", "price": "Курс"},
    }
    for date_format, month in (("dmy", 2), ("%m/%d/%Y", 1)):
        (row,) = (
            zoo.read_futures(path, "NG", contract="Dec 12", date_format=date_format, **options).to_pandas().itertuples()
        )
        assert (row.date.month, str(row.delivery), row.price) == (month, "2012-12", 3.125)
    with pytest.raises(zoo.InputError, match="Did you mean 'decimal'"):
        zoo.read_futures(path, decimals=",")
    with pytest.raises(zoo.InputError, match="no quotes of 'CL'"):
        zoo.read_futures(CLEAN, "CL")


def test_expiries_of_the_file_then_the_users_then_the_rule(write):
    def first_expiry(frame, **options):
        return str(zoo.read_futures(frame, **options).to_pandas()["expiry"][0].date())

    assert first_expiry(CLEAN, expiries={"2012-05": "2012-05-10"}) == "2012-05-10"
    assert first_expiry(CLEAN.assign(Expiry="2012-05-09"), expiries={"2012-05": "2012-05-10"}) == "2012-05-09"
    copper = write("Date,HG1,HG2\n2012-01-27,3.5,3.6\n2012-01-30,3.6,3.7\n")
    table = write(
        "contract,last trade\nHGZ11,2011-12-28\nHGF12,2012-01-27\nHGG12,2012-02-27\nHGH12,2012-03-28\n", "table.csv"
    )
    for expiries in (table, lambda month: month.start_time + pd.Timedelta(days=26)):
        quotes = zoo.read_futures(copper, expiries=expiries).to_pandas()
        assert quotes["delivery"].astype(str).tolist() == ["2012-01", "2012-02", "2012-02", "2012-03"]


def test_series(write):
    path = write(
        "Title\ncode,A,B,A\nname,Apples by the ton,Beans,Apples\n1992M1,1.5,.,3\n1992M2,2,NA,4\n1992M3,3,7,5\n"
    )
    table = zoo.read_series(path).to_pandas()
    assert table.shape == (3, 3)
    assert (str(table.index[1].date()), table.iloc[2].tolist()) == ("1992-02-01", [3, 7, 5])
    assert zoo.read_series(path, "b").to_pandas().iloc[:, 0].tolist() == [7]
    files = [write(f"Date,Price\n2020-01-02,{value}\n", f"{name}.csv") for name, value in (("oil", 60), ("gas", 2))]
    assert zoo.read_series(files).to_pandas().iloc[0].to_dict() == {"oil": 60, "gas": 2}
    with pytest.raises(zoo.InputError, match="Unknown column 'Z'"):
        zoo.read_series(path, "Z")


def test_limits(write, monkeypatch):
    with pytest.raises(zoo.InputError, match="10,001 columns"):
        zoo.read_series(write("date" + ",a" * 10_000 + "\n2020-01-02" + ",1" * 10_000 + "\n"))
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["ZZ1000000"] = 1, 1
    book.save(buffer)
    with pytest.raises(zoo.InputError, match=r"limit of 100,000,000 cells"):
        zoo.read_series(write(buffer.getvalue()))
    monkeypatch.setattr(sources, "MAX_BYTES", 10_000)
    large = TEXT.encode() * 100
    for content, verb in (
        (large, "is"),
        (gzip.compress(large), "decompresses to"),
        (zipped(a=large), "decompresses to"),
    ):
        with pytest.raises(zoo.InputError, match=f"{verb} more than the limit"):
            zoo.read_series(write(content))


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", '=HYPERLINK("x","y")', "a;=1+1"])
def test_users_text_never_becomes_a_formula(run, write, name):
    import csv

    path = write(pd.DataFrame({"date": ["2020-01-02"], name: [-1.5]}).to_csv(index=False))
    status, output, _ = run("read", path)
    row = list(csv.reader(output.splitlines()))[1]
    assert (status, row[2], row[1].replace("'", "")) == (0, "-1.5", name)
    assert not any(part.startswith(tuple("=+-@")) for part in row[1].split(";"))


def test_read_prints_the_documented_columns(run, write):
    lines = run("read", write(TEXT), "--deliveries", "2012-07", "--end", "2012-04-09")[1].splitlines()
    assert lines == [
        "date,market,delivery,expiry,price,volume,open_interest",
        "2012-04-09,S,2012-07,2012-07-13,1410.25,1200,5001",
    ]


def test_reference_tables(write):
    quotes = zoo.read_options(write("type,strike,settle\nC,9000,5\nP,9000,2\nC,9500,2.5\nP,9500,4.5\n"))
    assert quotes["strike"].tolist() == [90, 95, 90, 95]
    with pytest.raises(zoo.InputError, match="strike_scale="):
        zoo.read_options(write("type,strike,settle\nC,9000,5\nC,9500,2.5\n"))
    assert zoo.read_weights(write("name,weight\na,25\nb,75\nTotal,100\n"))["weight"].to_dict() == {"a": 0.25, "b": 0.75}
    with pytest.raises(zoo.InputError, match="sum to 90"):
        zoo.read_weights(write("name,weight\na,15\nb,75\n"))
