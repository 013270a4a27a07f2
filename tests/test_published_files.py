"""Files as publishers, spreadsheets and tills write them."""

import gzip
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xlwt

import gputs
from gputs import InputNotice
from tests.fuzzing import AMOUNTS, fuzz, mutations
from tests.oracles import assert_close, assert_same

TIMES = pd.date_range("2018-01", periods=36, freq="MS")
Y = np.random.default_rng(1).normal(300, 5, (2, 36)).round(2)
WIDE = pd.DataFrame(Y.T, TIMES.rename("date"), ["North", "South"])
LONG = WIDE.melt(var_name="shop", value_name="sales", ignore_index=False).reset_index()
LONG = LONG[["shop", "date", "sales"]]
YEAR, MONTH = LONG.date.dt.year, LONG.date.dt.month
TEXT = WIDE.to_csv()
HEADER, BODY = TEXT.split("\n", 1)


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def timed(**columns):
    return csv(pd.DataFrame({"shop": LONG.shop, **columns, "sales": LONG.sales}))


def pivoted(rows, columns):
    table = LONG.assign(Year=YEAR, Month=MONTH).pivot(
        index=["shop", rows], columns=columns, values="sales"
    )
    names = {n: TIMES[n - 1].strftime("%b") for n in range(1, 13)}
    return table.rename(index=names, columns=names)


def written(form):
    return csv(LONG.assign(sales=LONG.sales.map(form.format)))


SAME = {
    "year and month": timed(Year=YEAR, Month=MONTH),
    "month's name": timed(month=LONG.date.dt.month_name(), year=YEAR),
    "year and period": timed(year=YEAR, period=MONTH.map("M{:02}".format)),
    "year, quarter and month": timed(yr=YEAR, qtr=LONG.date.dt.quarter, mo=MONTH),
    "counted rows": LONG.assign(year=YEAR, month=MONTH, day=1)
    .drop(columns="date")
    .rename_axis("No")
    .to_csv(),
    "years by months": pivoted("Year", "Month").assign(Annual=1.5).to_csv(),
    "months by years": pivoted("Month", "Year").to_csv(),
    "decimal years": timed(time=YEAR + (MONTH - 1) / 12),
    "mid-month decimal years": timed(time=(YEAR + (MONTH - 0.5) / 12).round(3)),
    "serials": timed(date=(LONG.date - pd.Timestamp("1899-12-30")).dt.days),
    "prefixed header": WIDE.rename(index=lambda at: f"sales_{at:%Y-%m}").T.to_csv(),
    "coordinates": WIDE.T.reset_index(names="Country")
    .assign(State=None, Lat=[1.5, 2.5])
    .iloc[:, [-2, 0, -1, *range(1, 37)]]
    .to_csv(index=False),
    "commented header": f"# A source\n# {HEADER}\n{BODY}",
    "spaces": WIDE.reset_index().to_string(index=False),
    "header above a gap": f"# A source\n# {HEADER}\n\n{BODY}",
    "title with commas": f"Sales, by shop, monthly, in full\nUnits: one\n{TEXT}",
    "flagged header": WIDE.T.rename(
        columns=lambda at: f"{at:%b %Y}" + " (p)" * (at > TIMES[33])
    ).to_csv(),
    "date of release": timed(updated="12/03/24 23:00:00", TIME_PERIOD=100 * YEAR + MONTH),
    "rownames": WIDE.reset_index().rename_axis("rownames").to_csv(),
    "pages": TEXT.replace("\n2019-01", f"\n\nPage 2\n{HEADER}\n2019-01"),
    "constant note": csv(LONG.assign(state="checked")).replace("state", "note"),
    "wide with a note": WIDE.assign(comment="checked").to_csv(),
    "sparse note": csv(LONG.assign(why=np.where(MONTH == 3, "strike", None))),
    "currency": written("${:,.2f}"),
    "euros": written("{:.2f} €"),
    "per cent": written("{:.2f}%"),
    "json records": LONG.to_json(orient="records", date_format="iso"),
    "json columns": LONG.to_json(date_format="iso"),
    "json wide": WIDE.to_json(date_format="iso"),
    "json split": WIDE.to_json(orient="split", date_format="iso"),
    "json table": LONG.to_json(orient="table", index=False),
    "json wrapped": json.dumps({"page": 1, "data": LONG.astype({"date": str}).to_dict("records")}),
    "json lines": gzip.compress(
        LONG.assign(date=LONG.date.astype("M8[ms]").astype(int))
        .to_json(orient="records", lines=True)
        .encode()
    ),
    "tsf": "# A note\n@relation shops\n@attribute series_name string\n"
    "@attribute start_timestamp date\n@frequency monthly\n@data\n"
    + "".join(f"{name}:2018-01-01 00-00-00:{','.join(map(str, WIDE[name]))}\n" for name in WIDE),
}
ANNUAL = "2018,1,2\n2019,3,4\n"
NOTICED = {
    "metadata": (
        f"{HEADER}\n" + "Unit,Index,Index\nCollection Month,3,3\nBase 2010,x,y\n" * 3 + BODY,
        "rows 2 to 10",
    ),
    "thirteenth month": (
        timed(year=YEAR, period=MONTH.map("M{:02}".format)) + "North,2018,M13,1\n",
        "totals",
    ),
    "numbered months": (
        pivoted("Year", "Month").set_axis(range(1, 13), axis=1).to_csv(),
        "as its months",
    ),
    "unlabelled total": (TEXT + ",9999,9999\n", "Row 38"),
    "second table": (f"{TEXT}\n Annual\n{HEADER}\n{ANNUAL}\nCopyright 2023\n", "another table"),
    "second table of the same times": (f"{TEXT}\nWeighted\n{TEXT}", "another table"),
    "wider second table": (f"{TEXT}\nyear,a,b,c,d\n2018,1,2,3,4\n", "another table"),
    "footnotes": (TEXT + "\n" + "(1) See the notes\n" * 6 + "\nSource: a, b, c, d\n", "skipped"),
    "flags": (TEXT.replace("\n2020-1", " p\n2020-1").replace("\n2019-1", "(r)\n2019-1"), "flags"),
}


def check(panel):
    assert panel.ids.tolist() == ["North", "South"]
    assert_same(panel.to_numpy(), Y)
    assert pd.DatetimeIndex(panel.to_frame()["ds"][:36]).tolist() == TIMES.tolist()


@pytest.mark.filterwarnings("error::gputs.InputNotice")
@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_the_same_table_however_it_was_published(read, content):
    check(read(content))


@pytest.mark.parametrize(("content", "notice"), NOTICED.values(), ids=NOTICED)
def test_what_is_not_data_is_skipped_with_one_notice(read, content, notice):
    with pytest.warns(InputNotice, match=notice) as said:
        check(read(content))
    assert len(said) == 1


def test_a_long_block_of_comments_and_a_column_that_names_rows(tmp_path):
    named = csv(LONG.assign(ref=[f"R-{n}" for n in range(72)]))
    (tmp_path / "a.csv").write_text('# Terms,"of use; and more\n#\n' * 70 + named)
    check(gputs.read(tmp_path / "a.csv"))


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Sales by shop", "Revised in", 2024]}).to_excel(
            book, sheet_name="Read me", index=False
        )
        WIDE.to_excel(book, sheet_name="Data")
    check(gputs.read(tmp_path / "a.xlsx"))


def test_feather_stata_and_xls(tmp_path):
    LONG.to_feather(tmp_path / "a.feather")
    for version in 114, 118:
        LONG.to_stata(
            tmp_path / f"{version}.dta",
            write_index=False,
            convert_dates={"date": "tm"},
            version=version,
        )
    book = xlwt.Workbook()
    sheet = book.add_sheet("sales")
    for row, cells in enumerate([LONG.columns, *LONG.itertuples(index=False)]):
        for column, cell in enumerate(cells):
            sheet.write(
                row, column, cell, xlwt.easyxf(num_format_str="mmm-yy" if column == 1 else "0.00")
            )
    book.save(tmp_path / "a.xls")
    for path in tmp_path.iterdir():
        check(gputs.read(path))
        path.write_bytes(path.read_bytes()[:600])
        with pytest.raises(ValueError, match="cannot read"):
            gputs.read(path)


@pytest.mark.parametrize("name", ["dt", "snapshot", "yyyymm"])
@pytest.mark.parametrize("others", [[], ["shop"]])
def test_a_folder_named_by_a_date_is_no_part_of_an_id(tmp_path, name, others):
    folders = LONG.date.dt.strftime("%Y01" if name == "yyyymm" else "%Y-01-01")
    LONG.assign(**{name: folders}).to_parquet(
        tmp_path / "in", partition_cols=[*others, name], index=False
    )
    check(gputs.read(tmp_path / "in"))


def test_the_time_in_folders(tmp_path):
    table = LONG.assign(year=YEAR, month=MONTH).drop(columns="date")
    table.to_parquet(tmp_path / "in", partition_cols=["year", "month"], index=False)
    check(gputs.read(tmp_path / "in"))


HOURS = pd.date_range("2020-12-27", periods=24 * 9, freq="h")
WEEKS = pd.date_range("2020-01-06", periods=60, freq="7D")
QUARTERS = pd.date_range("2020-01", periods=9, freq="QS")
SIXTIES = pd.date_range("1966-01", periods=60, freq="MS")
ENDING = HOURS - pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("times", "columns"),
    [
        (HOURS, {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour}),
        (HOURS, {"Date": HOURS.strftime("%d/%m/%Y"), "Time": HOURS.strftime("%H:%M:%S")}),
        (HOURS, {"date": ENDING.date, "hour": ENDING.hour + 1}),
        (HOURS, {"Date": HOURS.date, "Time": HOURS.strftime("%H%M")}),
        (HOURS, {"Date": HOURS.date, "Time": HOURS.strftime("%H.%M.%S")}),
        (HOURS, {"MESS_DATUM": HOURS.strftime("%Y%m%d%H").astype(int)}),
        (HOURS, {"timestamp": HOURS.strftime("%Y%m%d%H%M").astype(int)}),
        (QUARTERS, {"date": 10 * QUARTERS.year + QUARTERS.quarter}),
        (QUARTERS, {"quarter": 100 * QUARTERS.year + QUARTERS.quarter}),
        (SIXTIES, {"date": SIXTIES.strftime("%d %b %y")}),
        (HOURS[::24], {"year": HOURS[::24].year, "doy": HOURS[::24].day_of_year}),
        (WEEKS, WEEKS.isocalendar()[["year", "week"]].reset_index(drop=True)),
        (QUARTERS, {"Year": QUARTERS.year, "Quarter": "Q" + QUARTERS.quarter.astype(str)}),
    ],
    ids=range(13),
)
def test_a_time_in_several_columns(read, times, columns):
    table = pd.DataFrame(columns).assign(load=np.arange(len(times)) + 0.5)
    for panel in read(csv(table)), read(csv(table), time=[*columns]), gputs.Panel.from_frame(table):
        assert panel.to_frame().ds.tolist() == times.tolist()
        assert_same(panel.to_numpy()[0], table.load)


def test_years_that_do_not_start_in_january(read):
    months = pd.date_range("2018-07", periods=36, freq="MS")
    table = pd.DataFrame(
        Y[0].reshape(3, 12), pd.Index([2019, 2020, 2021], name="Year"), months[:12].strftime("%b")
    )
    for each in table, table.T:
        with pytest.warns(InputNotice, match="run from Jul"):
            found = read(each.to_csv()).to_frame()
        assert (found.ds.tolist(), found.y.tolist()) == (months.tolist(), Y[0].tolist())
    with pytest.raises(ValueError, match="fiscal year"):
        read(table.stack().rename_axis(["Year", "Month"]).to_csv())
    assert read("Year,y\n2009-10,1\n2010-11,2\n2011-12,4\n").to_frame().ds.tolist() == [
        2009,
        2010,
        2011,
    ]


def test_quarters_are_not_taken_for_months(read):
    content = csv(pd.DataFrame({"Year": QUARTERS.year, "Period": QUARTERS.quarter, "y": 1.5}))
    assert read(content, time=["Year", "Period"]).to_frame().ds.tolist() == QUARTERS.tolist()


def test_blank_cells_in_aligned_text_keep_their_places(read):
    table = pivoted("Year", "Month").loc["North"].assign(win=1.5)
    table.iloc[-1, 5:12] = np.nan
    content = table.reset_index().to_string(index=False, na_rep="")
    assert_same(read(content).to_frame().y, Y[0, :29])


def test_a_foot_is_no_series_with_an_empty_part_of_its_id(read):
    content = (
        "Country,Series,2010 [YR2010],2011 [YR2011],2012 [YR2012]\nChad,GDP,1,2,3\nPeru,GDP,4,5,6\n"
    )
    with pytest.warns(InputNotice, match="is not data"):
        assert read(content + "Data from a database,,,,\n").ids.tolist() == ["Chad/GDP", "Peru/GDP"]


def test_a_header_in_two_rows(read):
    panel = read(pd.concat({"Close": WIDE, "Open": WIDE}, axis=1).to_csv())
    assert panel.ids.tolist() == ["Close/North", "Close/South", "Open/North", "Open/South"]
    assert_same(panel.to_numpy()[2:], Y)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([100 * year + n for year in (2019, 2020) for n in range(1, 14)], "a thirteenth"),
        ([2018, 2019, 2020, "2020 Q1", "2020 Q2", "2020 Q3"], "years, such as 2018, among dates"),
    ],
)
def test_totals_among_the_times_are_refused(read, labels, message):
    with pytest.raises(ValueError, match=message):
        read(csv(pd.DataFrame({"date": labels, "y": 1.5})))


def test_numbered_columns_are_the_times(read):
    panel = read("id,dept,d_1911,d_1912,d_1913\na,x,1,0,2\nb,x,0,3,1\n")
    assert panel.to_frame().ds.tolist() == [1911, 1912, 1913] * 2


@pytest.mark.parametrize(
    ("usual", "marker", "is_missing"),
    [
        (300, -99.99, True),
        (0, -9999, True),
        (20, 9999, True),
        (-95, -99, False),
        (1000, 999, False),
    ],
)
def test_a_marker_is_missing_only_far_outside_the_data(read, usual, marker, is_missing):
    values = (usual + Y[0] - 300).round(2)
    values[[4, 20]] = marker
    content = csv(pd.DataFrame({"date": TIMES, "level": values}))
    blanked = np.where(values == marker, np.nan, values)
    if is_missing:
        with pytest.warns(InputNotice, match=f"{marker} stands far outside"):
            assert_same(read(content).to_numpy()[0], blanked)
    else:
        assert_same(read(content).to_numpy()[0], values)
    assert_same(read(content, missing=[]).to_numpy()[0], values)
    assert_same(read(content, missing=[str(marker)]).to_numpy()[0], blanked)


def test_further_spellings_of_a_missing_value(read):
    content = TEXT.replace(f"{Y[0, 20]},", "withheld,").replace(f"{Y[0, 25]},", "***,")
    with pytest.raises(ValueError, match=r"'withheld'.*pass missing="):
        read(content)
    assert np.argwhere(np.isnan(read(content, missing="Withheld").to_numpy())).tolist() == [
        [0, 20],
        [0, 25],
    ]


@pytest.fixture
def log(rng):
    """A till's log: some rows for each shop and day, at any time."""
    when = pd.Timestamp("2024-01-01") + pd.to_timedelta(
        np.sort(rng.choice(28 * 1440, 900, replace=False)), "min"
    )
    columns = {"Invoice": [f"INV-{n}" for n in range(900)], "Branch": rng.choice(["A", "B"], 900)}
    return pd.DataFrame(columns | {"Date": when, "Total": rng.random(900).round(2)})


@pytest.mark.parametrize("how", ["sum", "mean", "last"])
@pytest.mark.parametrize("freq", ["D", "W"])
def test_several_rows_for_a_step_are_aggregated_as_pandas_would(read, log, how, freq):
    expected = log.groupby(["Branch", log.Date.dt.to_period(freq).dt.start_time]).Total.agg(how)
    found = read(csv(log), id="Branch", aggregate=how, freq=freq).to_frame()
    assert_close(found.y, expected)
    assert found.ds.tolist() == expected.index.get_level_values(1).tolist()


def test_a_log_is_refused_until_it_is_aggregated(read, log):
    log["Date"] = log.Date.dt.date
    with pytest.raises(ValueError, match="aggregate="):
        read(csv(log))
    with pytest.raises(ValueError, match="aggregate="):
        read(csv(log[["Date", "Total"]]))
    assert_close(
        read(csv(log[["Date", "Total"]]), aggregate="sum").to_numpy()[0],
        log.groupby("Date").Total.sum(),
    )
    log["Invoice"] = [f"INV-{n // 2}" for n in range(900)]
    with pytest.raises(ValueError, match=r"only one or two values; pass id="):
        read(csv(log), aggregate="sum")
    with pytest.raises(ValueError, match=r"id= to gputs\.Panel\.from_frame"):
        gputs.ARIMA((0, 0, 0)).fit(log)


def test_an_empty_part_of_an_id_is_no_merged_cell(read):
    table = LONG.assign(code=np.where(LONG.shop == "North", "N", None))[["code", *LONG]]
    assert read(csv(table)).ids.tolist() == ["N/North", "South"]
    with pytest.raises(ValueError, match=r"'code' is empty in row 3.*merged"):
        read(csv(table.assign(code=table.code.mask(table.date > TIMES[0]))), id=["code", "shop"])


@AMOUNTS
@pytest.mark.filterwarnings("ignore::gputs.InputNotice")
def test_any_bytes_give_a_panel_or_a_message(tmp_path, examples):
    samples = [*SAME.values(), *(content for content, _ in NOTICED.values())]
    fuzz(tmp_path, examples, mutations(samples), lambda path: gputs.read(path).to_frame())


def test_a_parquet_footer_that_claims_gigabytes_takes_no_memory(tmp_path):
    (path := tmp_path / "in.parquet").write_bytes(b"PAR1" + bytes(50) + b"\xff" * 4 + b"PAR1")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="cannot read"):
            gputs.read(path)
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()
