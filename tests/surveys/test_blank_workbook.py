import openpyxl
import pytest

import jaxecho as je


def test_the_blank_workbook_checks_each_column_and_is_read_once_filled(run):
    run("init", "--workbook")
    with pytest.raises(je.InputError, match="no complete record"):
        je.read_records("records.xlsx")
    book = openpyxl.load_workbook("records.xlsx")
    sheet = book["records"]
    rules = {str(rule.sqref)[0]: rule for rule in sheet.data_validations.dataValidation}
    assert sorted(rules) == [cell.column_letter for cell in sheet[1]]
    assert (sheet["E1"].value, rules["E"].type, rules["E"].formula2) == ("positive", "whole", "D2")
    assert sheet.column_dimensions["C"].number_format == "@"

    sheet.append(["2018/19", "dog", None, 140, 31, "PCR", "Hill", "0-45"])
    sheet.append(["2019", "sheep", "1-2", 95, 12, "inspection", None, None, 40])
    book.save("records.xlsx")
    records = je.read_records("records.xlsx")
    assert (records.year.tolist(), records.positive.tolist()) == ([2018.5, 2019], [31, 12])
    assert (records.age_upper[1], records.cysts[1], records.place[0]) == (2, 40, "Hill")
    assert records.days_since_dosing_upper[0] == pytest.approx(45)
    assert "left out" not in str(records)

    run("init", "--workbook", status=2)
    run("init", status=2)
    assert len(je.read_records("records.xlsx")) == 2
