import pytest

from testbed.report.page import table_html
from testbed.report.table import Table


@pytest.mark.parametrize(("rows", "whole"), [(24, True), (72, False)])
def test_a_table_is_shown_whole_or_says_how_long_it_is(rows, whole):
    html = table_html(Table("", "probes", ["test"], [[number] for number in range(rows)]))
    assert ('class="scroll whole"' in html) == whole
    assert (f"{rows} rows; scroll" in html) != whole
