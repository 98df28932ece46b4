import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rld_opt.errors import InputError
from rld_opt.files.embedded import Embedded
from rld_opt.files.table import read_table


def numbers(cells, *, separator=";", beside="x", **options):
    lines = [f"name{separator}value", *(f'"{beside}"{separator}"{cell}"' for cell in cells)]
    table = read_table(Embedded.of_bytes("a.csv", "\n".join(lines).encode()), columns=["value"])
    return table.numbers("value", **options).tolist()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.234,5", "1.234", "7"], [1234.5, 1234, 7]),
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1 234,5", "1\u00a0234", "1\u202f000"], [1234.5, 1234, 1000]),
        (["1'234.5"], [1234.5]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234", "1500"], [1.234, 1500]),
        (["1.230", "987"], [1230, 987]),
        (["\u22125,5", "(2,5)", "+,5", "1,5E+03"], [-5.5, -2.5, 0.5, 1500]),
        (["12.5%", "0.5", "€ 52.10", "-$3.00"], [0.125, 0.5, 52.1, -3]),
        (["80,00 EUR", "-5,5 EUR", "1.200 EUR"], [80, -5.5, 1200]),
        (["kr. 1.234,50", "-kr. 2", "12 kr."], [1234.5, -2, 12]),
        (["412,30 zł/MWh", "5 zł"], [412.3, 5]),
        (["USD 52.1", "(USD 3)"], [52.1, -3]),
        (["R$ 61,07"], [61.07]),
        (["5.5 MW", "7"], [5.5, 7]),
        (["12.5-", "1e-2", "▲3"], [-12.5, 0.01, -3]),
        (["\uff11\uff12\uff0e\uff15", "\uff0d\uff13"], [12.5, -3]),
        (["1,23,456.5"], [123456.5]),
        (["81.250", "100", "93.500"], [81.25, 100, 93.5]),
    ],
)
def test_the_column_shows_its_own_marks(cells, expected):
    assert numbers(cells) == expected


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=5),
    st.sampled_from([".", ","]),
    st.sampled_from(["", " ", "'", "other"]),
)
@settings(max_examples=40)
def test_any_amount_reads_back_under_any_marks(cents, decimal, group):
    group = {".": ",", ",": "."}[decimal] if group == "other" else group
    marks = str.maketrans({".": decimal, ",": group})
    values = [cent / 100 for cent in cents]
    assert numbers([f"{value:,.2f}".translate(marks) for value in values]) == values


@pytest.mark.parametrize(("cell", "mark", "other"), [("1.234", ".", ","), ("1,234", ",", ".")])
def test_one_mark_before_three_digits_needs_the_key_or_another_column(cell, mark, other):
    with pytest.raises(InputError, match=rf'row 2, column "value": "{cell}" .* decimal = "{mark}"'):
        numbers([cell])
    assert numbers([cell], decimal=mark) == numbers([cell], beside=f"2{mark}5") == [1.234]
    assert numbers([cell], decimal=other) == numbers([cell], beside=f"2{other}5") == [1234]


def test_between_commas_the_point_is_the_decimal_mark():
    assert numbers(["1.234"], separator=",") == [1.234]


@pytest.mark.parametrize("cells", [["1.250", "987"], ["5.500", "100"], ["81.250", "100"]])
def test_a_whole_number_does_not_turn_points_between_commas_into_thousands(cells):
    assert numbers(cells, separator=",") == numbers(cells, beside="2.5") == list(map(float, cells))


@pytest.mark.parametrize("beside", ["13.45", "24.12", "01.2024"])
def test_a_dotted_clock_or_date_shows_no_decimal_mark(beside):
    with pytest.raises(InputError, match="Set decimal"):
        numbers(["3.431"], beside=beside)


def test_the_sizes_in_another_column_may_show_the_mark():
    table = read_table(Embedded.of_bytes("a", b"a;b\n987;1.105\n1.230;1.333"), columns=["b"])
    assert table.numbers("b").tolist() == [1105, 1333]


def test_a_column_in_two_currencies_is_refused():
    with pytest.raises(InputError, match="mixes dkk and eur"):
        numbers(["5 EUR", "40 DKK"])


@pytest.mark.parametrize(
    "marker", ["", "n/e", "N/A", "ND", "-", "\u2013", "NaN", "null", "#DIV/0!"]
)
def test_markers_of_missing_values(marker):
    np.testing.assert_array_equal(numbers(["1,5", marker]), [1.5, np.nan])


def test_further_markers_can_be_named():
    found = numbers(["-9999,0", "offline", "2"], missing=[-9999, "Offline"])
    np.testing.assert_array_equal(found, [np.nan, np.nan, 2])


@pytest.mark.parametrize(
    "cell", ["about 5", "1,23,4", "12 34", "inf", "1e400", "2,5", "5 kW", "8 ct", "(5"]
)
def test_a_cell_that_is_no_usable_number_is_refused_by_its_row(cell):
    with pytest.raises(InputError, match=r'a.csv: row 4, column "value"'):
        numbers(["1.5", "", cell])
