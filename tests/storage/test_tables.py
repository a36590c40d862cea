"""Tables as a spreadsheet opens them."""

import csv
import io

from hypothesis import example, given
from hypothesis import strategies as st

from jaxecho.storage.tables import as_csv


@given(st.text('a;,\t\r\n "=+-@', max_size=8))
@example("a;=1+1;")
@example('a;"=1+1";')
def test_no_separator_makes_a_formula_of_text(label):
    written = as_csv({"first": [label], "count": [1], label: [label]}).removeprefix("\ufeff")
    for separator in ",;\t":
        rows = csv.reader(io.StringIO(written, newline=""), delimiter=separator)
        assert not [cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@"))]
