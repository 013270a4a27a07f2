"""Files as people save them give the same panel as clean ones, or a message that says why not."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest

import gputs
from gputs import ARIMA, InputNotice, Panel
from tests.fuzzing import AMOUNTS, fuzz, mutations
from tests.oracles import assert_same

IDS, TIMES = ["007", "NA", "Zürich"], pd.date_range("2019-01", periods=30, freq="MS")
Y = np.random.default_rng(0).normal(1200, 400, (3, 30)).round(2)
Y[1, 7] = np.nan
WIDE = pd.DataFrame(Y.T, TIMES.rename("date"), IDS)
LONG = WIDE.melt(var_name="shop", value_name="sales", ignore_index=False).reset_index()[
    ["shop", "date", "sales"]
]
CLEAN = LONG.to_csv(index=False)


def dated(form):
    return LONG.to_csv(index=False, date_format=form)


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("sales.csv", data)
    return buffer.getvalue()


def grouped(swap):
    text = LONG.sales.map("{:,.2f}".format).str.translate(str.maketrans(swap))
    return LONG.assign(sales=text).to_csv(index=False, sep=";" if swap else ",")


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": LONG.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 bare": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": LONG.to_csv(index=False, sep=";", decimal=","),
    "declared": "sep=|\n" + LONG.to_csv(index=False, sep="|"),
    "thousands": grouped({}),
    "german thousands": grouped({",": ".", ".": ","}),
    "french thousands": grouped({",": "\u202f", ".": ","}),
    "full-width": CLEAN.replace(".5", ".\uff15"),
    "title": 'Sales by shop,,\n"Exported, in full"\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\nNA,2019-01", "\n\n,,\nNA,2019-01") + "\n\n",
    "spaces": CLEAN.replace(",", " , "),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "upper case": LONG.rename(columns=str.upper).to_csv(index=False),
    "missing": LONG.to_csv(index=False, na_rep="#N/A"),
    "absent": LONG.dropna().to_csv(index=False),
    "shuffled": LONG.sample(frac=1, random_state=0)[["sales", "shop", "date"]].to_csv(),
    "no header": LONG.to_csv(index=False, header=False),
    "wide": WIDE.to_csv(),
    "rows": WIDE.T.to_csv(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    **{
        form: dated(form)
        for form in (
            "%m/%d/%Y",
            "%d.%m.%y",
            "%YM%m",
            "%b %Y",
            "%Y%m%d",
            "%d-%b-%Y",
            "%Y-%m",
            "%B %d, %Y",
            "%Y/%m/%d %I:%M %p",
        )
    },
}


def check(panel):
    assert panel.ids.tolist() == IDS
    assert_same(panel.to_numpy(), Y)
    assert pd.DatetimeIndex(panel.to_frame()["ds"][:30]).tolist() == TIMES.tolist()


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_the_same_table_however_it_was_saved(read, content):
    check(read(content))


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252"),
        (
            WIDE.to_csv().replace("\n", "\nTransform:,5,5,2\n", 1),
            r"Row 2 .* \('Transform:'\) is not data",
        ),
        (WIDE.to_csv() + "Total,1,2,3\nSource: 2024 accounts\n", "is not data"),
        (CLEAN + "Grand total,,9999\n", "is not data"),
    ],
    ids=["legacy", "codes", "footer", "total"],
)
def test_what_is_skipped_or_guessed_gets_a_notice(read, content, notice):
    with pytest.warns(InputNotice, match=notice):
        check(read(content))


def test_ids_that_look_alike_get_a_notice(read):
    with pytest.warns(InputNotice, match="'na.' and 'NA' look alike"):
        assert len(read(CLEAN.replace("NA,", "na.,", 1))) == 4


def test_other_formats_folders_and_globs(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        LONG.to_excel(book, sheet_name="long", index=False, startrow=2)
        WIDE.to_excel(book, sheet_name="wide")
    with pytest.raises(ValueError, match="'long', 'wide'"):
        gputs.read(tmp_path / "a.xlsx")
    WIDE.to_parquet(tmp_path / "wide.parquet")
    LONG.assign(year=LONG.date.dt.year).to_parquet(tmp_path / "by_year", partition_cols=["year"])
    LONG.to_parquet(tmp_path / "by_shop", partition_cols=["shop"], index=False)
    (tmp_path / "by_year/_SUCCESS").touch()
    for year, part in LONG.groupby(LONG.date.dt.year):
        part.to_csv(tmp_path / f"{year}.csv", index=False)
    for name in ("wide.parquet", "by_year", "by_shop", "by_year/*/*.parquet", "20*.csv"):
        check(gputs.read(tmp_path / name))
    for sheet in ("long", "wide"):
        check(gputs.read(tmp_path / "a.xlsx", sheet=sheet))
    np.save(tmp_path / "y.npy", Y)
    assert_same(gputs.read(tmp_path / "y.npy").to_numpy(), Y)


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        WIDE,
        WIDE.T,
        WIDE.to_period(),
        LONG.set_index(["shop", "date"]),
        LONG.set_index(["shop", "date"]).sales,
        pl.from_pandas(WIDE.reset_index()),
        pl.from_pandas(LONG).lazy(),
    ],
    ids=range(8),
)
def test_frames_in_any_layout(frame):
    check(Panel.from_frame(frame))


def test_a_ragged_series_a_row(read):
    lines = [
        '"V1","V2","V3","V4","V5"',
        *(f'"H{n}","1","2"' + ',"3","4"' * (n % 2) + ",," * (n == 2) for n in range(1, 20)),
    ]
    panel = read("\n".join(lines))
    assert (panel.ids[:3].tolist(), panel.lengths[:4].tolist()) == (
        ["H1", "H2", "H3"],
        [4, 2, 4, 2],
    )


def test_ids_in_several_columns_and_options_that_override(read):
    table = pd.concat([LONG.assign(item=item, price=2.5) for item in ("b", "a")])
    content = table.to_csv(index=False)
    with pytest.raises(ValueError, match=r"'sales', 'price' could each be the values; pass value="):
        read(content)
    with pytest.raises(ValueError, match="did you mean 'sales'"):
        read(content, value="sale")
    assert read(content, value="Sales").ids[:3].tolist() == ["007/a", "007/b", "NA/a"]
    assert read(content, id=["item", "shop"], value=["sales", "price"]).variables == (
        "sales",
        "price",
    )
    assert read("ds,y,price\n1,5,2\n2,6,3\n").to_numpy().tolist() == [[5, 6]]
    assert read(WIDE.to_csv(), value="NA").ids.tolist() == ["NA"]
    assert read("t;y\n1;1.234\n2;5.678\n", decimal=",").to_numpy().tolist() == [[1234, 5678]]
    assert read("t,ряд\n1,1\n".encode("cp1251"), encoding="cp1251").ids == ["ряд"]
    assert (
        str(read("ds,y\n01/02/2020,1\n01/03/2020,2\n", dayfirst=True).to_frame().ds[1].date())
        == "2020-03-01"
    )


@pytest.mark.parametrize(
    ("labels", "following"),
    [
        (["2020Q2", "2020Q3", "2020Q4"], "2021-01-01"),
        (["Q2 2020", "Q3 2020", "Q4 2020"], "2021-01-01"),
        (["1998", "1999", "2000"], "2001"),
        (["2020-W52", "2020-W53", "2021-W01"], "2021-01-11"),
        (["2020-01-31", "2020-02-28", "2020-03-31", "2020-04-30"], "2020-05-29"),
        (
            ["2021-10-31T02:00+02:00", "2021-10-31T02:00+01:00", "2021-10-31T03:00+01:00"],
            "2021-10-31 03:00:00+00:00",
        ),
        (
            ["2021-10-30T00:00+02:00", "2021-10-31T00:00+02:00", "2021-11-01T00:00+01:00"],
            "2021-11-02",
        ),
    ],
)
def test_forecasts_follow_any_spelling_of_the_times(read, labels, following):
    panel = read("date,y\n" + "".join(f"{label},{n * n}\n" for n, label in enumerate(labels)))
    assert panel.lengths == len(labels)
    assert str(ARIMA((0, 0, 0)).fit(panel).forecast(1).to_frame().ds[0]).startswith(following)


def test_a_named_frequency_overrides_the_inferred_one(read):
    days, months = (
        "ds,y\n" + "".join(f"2024-{each},1\n" for each in labels)
        for labels in (("01-01", "01-03", "01-09"), ("01-31", "04-30"))
    )
    assert [read(days, freq=each).lengths[0] for each in (None, "D", "48h")] == [5, 9, 5]
    assert [read(months, freq=each).lengths[0] for each in (None, "M", "Q")] == [2, 4, 2]
    assert read("t,y\n0,1\n10,2\n", freq=5).lengths == 3
    with pytest.raises(ValueError, match="freq must be"):
        read(days, freq="fortnight")
    with pytest.raises(ValueError, match="finer than the times"):
        read(days, freq="12h")


def test_numbered_ids_to_the_right_of_the_time(read):
    table = LONG.assign(shop=np.repeat([3, 1, 2], 30)).sort_values("date")[
        ["date", "shop", "sales"]
    ]
    assert_same(read(table.to_csv(index=False)).to_numpy(), Y[[1, 2, 0]])


def test_absent_dates_and_holidays():
    days = pd.bdate_range("2024-12-16", "2025-01-10").drop(["2024-12-25", "2025-01-01"])
    frame = pd.concat(
        [pd.DataFrame({"id": name, "date": days, "y": np.arange(1.0, 19)}) for name in "ab"]
    )
    frame = frame[(frame.id == "a") | (frame.y != 3)]
    with pytest.warns(InputNotice, match="2 business days .* holidays"):
        missing, zero, skipped = (
            Panel.from_frame(frame, absent=each) for each in ("missing", "zero", "skip")
        )
    assert_same([each.to_numpy()[1, 2] for each in (missing, zero, skipped)], [np.nan, 0, 4])
    assert skipped.to_frame().ds.tolist() == frame.date.tolist()
    for panel in (missing, skipped):
        assert set(ARIMA((0, 0, 0)).fit(panel).forecast(1).to_frame().ds) == {
            pd.Timestamp("2025-01-13")
        }


def test_future_regressors_come_from_later_rows_or_a_frame(rng):
    x = rng.standard_normal((3, 30))
    table = LONG.assign(price=x.ravel(), sales=LONG.sales.where(LONG.date < TIMES[27]))
    model = ARIMA((1, 0, 0))
    fit, expected = (
        model.fit(table, exog="price"),
        model.fit(Y[:, :27], x[:, :27, None]).forecast(3, exog=x[:, 27:, None]),
    )
    assert_same(fit.forecast(3).mean, expected.mean)
    assert_same(fit.forecast(3, exog=table.drop(columns="sales")[::-1]).mean, expected.mean)
    with pytest.raises(ValueError, match="series 007 has no price for step 4"):
        fit.forecast(4)


LINE = "NA,2019-03-01,"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN + LINE + "1\n",
            r"date 2019-03-01 occurs more than once in series 'NA', row 34 .* and row 92",
        ),
        (
            CLEAN.replace(LINE, "NA,2019-03-17,"),
            r"date 2019-03-17 follows 2019-02-01 in series 'NA', row 34",
        ),
        (
            CLEAN.replace(LINE, LINE + "about "),
            r"column 'sales' .* 'about .*' in series 'NA', row 34",
        ),
        (
            CLEAN.replace(LINE, "NA,2019-02-30,"),
            r"column 'date' .* '2019-02-30' in series 'NA', row 34",
        ),
        (CLEAN.replace(LINE, ",2019-03-01,"), "column 'shop' is empty in row 34"),
        (CLEAN.replace(LINE, LINE + "1,"), "row 34 has 4 cells"),
        (
            CLEAN + "NA,9999-12-01,1\n",
            "9999-12-01 follows 2021-06-01 in series 'NA', row 92.*stray date",
        ),
        ("ds,y\n01/02/2020,1\n01/03/2020,2\n", "day or the month first"),
        ("t;y\n1;1.234\n2;5.678\n", "decimals or thousands"),
        ("date,a,a\n2020-01-01,1,2\n", "two columns named 'a'"),
        (
            LONG.assign(weekday=LONG.date.dt.day_name()).to_csv(index=False),
            "'weekday' may or may not be part",
        ),
        ("shop,date,sales\n", "no rows"),
        ("", "empty"),
        (CLEAN.replace("Zürich", "Москва").encode("cp1251"), "line 62 is not utf-8.*encoding="),
        (CLEAN.encode() + b"Z\xfcrich,2021-07-01,1\n", "line 92 is not utf-8"),
        (gzip.compress(CLEAN.encode())[:200], "cannot read"),
    ],
    ids=range(16),
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@AMOUNTS
@pytest.mark.filterwarnings("ignore::gputs.InputNotice")
def test_any_bytes_give_a_panel_or_a_message(tmp_path, examples):
    short = [each[:260] if isinstance(each, str) else each for each in SAME.values()]
    fuzz(
        tmp_path,
        examples,
        mutations([*SAME.values(), *short]),
        lambda path: gputs.read(path).to_frame(),
    )
