"""What the fuzzer has found."""

import pytest
from scanner_checks import check_table


@pytest.mark.parametrize(
    ("types", "rows"),
    [
        ("222", '"a"",x,y\n"a"",b",x,y'),
        ("522", '",x,y\n",5",x,y'),
        ("222", '",x"",y\n",x",y'),
        ("022", '",x"",y\n",x",y'),
    ],
    ids=["label", "skipped", "too few cells", "number"],
)
def test_a_lone_quote_does_not_change_how_the_row_below_is_read(types, rows):
    check_table(f"0{types}{rows}".encode())
