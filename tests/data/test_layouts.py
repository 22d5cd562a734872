"""Each recogniser of a table's layout alone, and whole files that need them."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import enso_nlim as en
from enso_nlim.data import coverage
from enso_nlim.data.tables import grids, layouts, months, text, time_columns
from enso_nlim.data.tables.table import Block, Table

TIME = pd.date_range("1996-01", periods=36, freq="MS")
VALUES = np.random.default_rng(0).normal(0, 2, 36).round(2)
YEARS = pd.DataFrame(VALUES.reshape(3, 12), [1996, 1997, 1998])
ENGLISH = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
SPELLINGS = [
    ENGLISH,
    [
        "Janv.",
        "Févr.",
        "Mars",
        "Avr.",
        "Mai",
        "Juin",
        "Juil.",
        "Août",
        "Sept.",
        "Oct.",
        "Nov.",
        "Déc.",
    ],
    ["ENE", "FEB", "MAR", "ABR", "MAY", "JUN", "JUL", "AGO", "SET", "OCT", "NOV", "DIC"],
    ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"],
    ["DJ", "JF", "FM", "MA", "AM", "MJ", "JJ", "JA", "AS", "SO", "ON", "ND"],
    list("JFMAMJJASOND"),
    [f"{ENGLISH[m - 1]}-{ENGLISH[m]}" for m in range(12)],
    [f"{ENGLISH[m - 1]}{ENGLISH[m]}".upper() for m in range(12)],
    [f"sst_{name}" for name in ENGLISH],
    *([form.format(m) for m in range(1, 13)] for form in ("{}", "M{:02d}", "{}月", "X{}")),
]


def parsed(content):
    rows, separator = text.split_rows(content)
    block = Block([r for r in rows if not r.is_data], [r for r in rows if r.is_data])
    return Table(block, separator == " ")


def read(content, **options):
    Path("index.txt").write_text(content, encoding="utf-8")
    return en.read_indices("index.txt", **options)


def rows(header, form):
    return "\n".join([header, *(form.format(t=t, v=v) for t, v in zip(TIME, VALUES, strict=True))])


def check(series):
    np.testing.assert_array_equal(series.time, TIME)
    np.testing.assert_array_equal(series, VALUES)


@given(st.sampled_from(SPELLINGS), st.sampled_from(",; \t"), st.booleans(), st.booleans())
def test_months_across_in_any_spelling(names, separator, numbered, annual):
    frame = YEARS.set_axis(names, axis=1).rename_axis("Year")
    frame = frame.assign(Annual=9.0, DJF=8.0) if annual else frame
    check(read((frame.reset_index() if numbered else frame).to_csv(sep=separator))["index"])


@pytest.mark.parametrize("names", SPELLINGS)
def test_headings(names):
    assert months.find_twelve_months(["year", *names, "mean"]) == {k: k for k in range(1, 13)}
    assert not months.find_twelve_months(["year", *names[:11]])


GRIDS = {
    grids.year_in_each_row: YEARS.set_axis(ENGLISH, axis=1).sort_index(axis=1).to_csv(),
    grids.year_in_each_row_without_header: YEARS.assign(mean=YEARS.mean(axis=1).round(2)).to_csv(
        header=False
    ),
    grids.year_in_each_column: YEARS.set_axis(ENGLISH, axis=1).T.to_csv(),
}


@pytest.mark.parametrize("recogniser", GRIDS)
def test_each_grid_alone(recogniser):
    check(recogniser(parsed(GRIDS[recogniser]))[""].sortby("time"))
    assert recogniser(parsed(rows("year month a", "{t.year} {t.month} {v}"))) is None


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_thirteenth_value_needs_a_header_if_no_year_is_complete():
    frame = YEARS.assign(mean=YEARS.mean(axis=1).round(2))
    frame[5] = np.nan
    with pytest.raises(ValueError, match="over 12 values: add a header"):
        read(frame.to_csv(header=False))


def test_rows_that_run_across_the_new_year():
    frame = pd.DataFrame(VALUES[6:30].reshape(2, 12), ["1996-97", "1997/1998"], np.roll(ENGLISH, 6))
    found = grids.two_years_in_each_row(parsed(frame.to_csv()))[""]
    np.testing.assert_array_equal(found.time, TIME[6:30])
    with pytest.warns(en.NlimWarning, match="across the new year"):
        found = read(frame.set_axis([1996, 1997]).to_csv())["index"]
    np.testing.assert_array_equal(found.sel(time="1997-03"), VALUES[14])


TIME_AXES = {
    time_columns.written_dates: ("date a", "{t.year}:{t.month}:16:0 {v}"),
    time_columns.elapsed_time: ("time,a\ndays since 1996-01-01,K", "{t},{v}"),
    time_columns.year_and_day: ("year,doy,a", "{t.year},{t.day_of_year},{v}"),
    time_columns.year_and_month: ("Y M D a", "{t.year} {t.month} 15 {v}"),
    time_columns.numeric_time: ("date a", "{t:%Y%m} {v}"),
}


@pytest.mark.parametrize("recogniser", TIME_AXES)
def test_each_time_axis_alone(recogniser):
    content = rows(*TIME_AXES[recogniser])
    if recogniser is time_columns.elapsed_time:
        for t in TIME:
            content = content.replace(str(t), str((t - TIME[0]).days + 14))
    table = parsed(content)
    dates = coverage.on_month_starts(recogniser(table).values, {})
    np.testing.assert_array_equal(dates, TIME)
    in_order = [*layouts.TIME_AXES, time_columns.numeric_time]
    assert next(recognise for recognise in in_order if recognise(table)) is recogniser
    check(read(content).a)


def test_ages_run_against_time():
    with pytest.warns(en.NlimWarning, match="before present"):
        assert time_columns.ages(parsed("age (ka),a\n1.0,5\n2.5,6")).values.tolist() == [950, -550]


@pytest.mark.parametrize(
    "header, form",
    [
        ("Date, a  missing value -999 https://example.org", "{t:%Y-%m-%d}, {v}"),
        ("year, month, a.  Missing Value= 999", "{t.year} {t.month} {v} final"),
        ("year month a", "{t.year} {t.month} {v} final"),
        ("year,month,a,winter", "{t.year},{t.month},{v},1996-97"),
        ("# " + "word " * 3000 + "\nyear month a", "{t.year}* {t.month} {v}"),
    ],
    ids=range(5),
)
def test_notes_and_labels_are_no_series(header, form):
    data = read(rows(header, form))
    assert list(data) == ["a"]
    check(data.a)


def test_a_header_of_two_lines_and_a_temperature_named_t():
    data = read("East West\ndate SST SSTA SST SSTA\n2000-01 25 1 28 2\n2000-02 26 3 29 4\n")
    assert data.West_SSTA.values.tolist() == [2, 4]
    assert read("year,T,h\n2000,1.5,2\n2001,2.5,3\n").T.sel(time="2001").item() == 2.5


@given(st.integers(0, 35), st.sampled_from(["ship,sparse,revised", "M,M,M"]))
def test_no_row_is_lost(at, remarks):
    lines = rows("year,month,a,x,y,z", "{t.year},{t.month},{v},,,").split("\n")
    lines[1 + at] = lines[1 + at][:-2] + remarks
    check(read("\n".join(lines)).a)


def test_a_row_that_cannot_be_read_is_named():
    with pytest.warns(en.NlimWarning, match="line 38"):
        read(rows("year month a", "{t.year} {t.month} {v}") + "\n1999 1 was not yet measured")


def test_a_code_in_single_precision_and_years_of_two_digits():
    assert read("date,a\n2000-01,1\n2000-02,-99.98999786\n").a.min() == 1
    assert read("year,month,a\n0050,1,1\n0050,2,2\n").time.dt.year[0] == 50
    with pytest.raises(ValueError, match="century"):
        read("year,month,a\n99,12,1\n00,1,2\n")


def test_a_workbook_of_several_sheets():
    book = openpyxl.Workbook()
    book.active.append(["Made from version five"])
    by_date = book.create_sheet("dates")
    by_year = book.create_sheet("years")
    for row in [
        ("A title",),
        (None, "date", "a"),
        *((None, *r) for r in zip(TIME, VALUES, strict=True)),
    ]:
        by_date.append(row)
    for row in [("year", *ENGLISH), *YEARS.itertuples()]:
        by_year.append(row)
    book.save("index.xlsx")
    data = en.read_indices("index.xlsx")
    check(data.a)
    check(data["index"])


def test_months_with_an_underscore():
    Path("index.csv").write_text(",value\n1997_11,1.5\n1997_12,2.5\n1998_1,3.5\n")
    series = en.read_indices("index.csv").value.to_series()
    assert series.to_dict() == dict(zip(TIME[22:25], [1.5, 2.5, 3.5], strict=True))


@pytest.mark.parametrize("shift, point, columns", [(6, "", 1), (6, ".0", 1), (4000, "", 2)])
def test_a_second_column_of_dates_is_no_series_if_it_ends_each_period(shift, point, columns):
    starts = pd.date_range("2001-01-01", periods=36, freq="7D")
    ends = starts + pd.Timedelta(days=shift)
    rows = [
        f"{a:%Y%m%d},{b:%Y%m%d}{point},{v}" for a, b, v in zip(starts, ends, VALUES, strict=True)
    ]
    Path("weeks.txt").write_text("\n".join(rows))
    table = en.read_indices("weeks.txt").to_dataframe()
    assert table.index.equals(starts)
    assert table.shape[1] == columns
    np.testing.assert_array_equal(table.iloc[:, -1], VALUES)


@pytest.mark.parametrize("is_across", [False, True])
def test_overlapping_seasons_are_a_centred_running_mean(is_across):
    seasons = ["DJFMAMJJASONDJ"[month : month + 3] for month in range(12)]
    if is_across:
        YEARS.set_axis(seasons, axis=1).to_csv("oni.csv", index_label="Year")
    else:
        rows = {"SEAS": seasons * 3, "YR": TIME.year, "oni": VALUES}
        pd.DataFrame(rows).to_csv("oni.csv", index=False)
    series = en.read_indices("oni.csv").oni
    np.testing.assert_array_equal(series, VALUES)
    assert series.preprocessing == en.running_mean(series.drop_attrs(), months=3).preprocessing
