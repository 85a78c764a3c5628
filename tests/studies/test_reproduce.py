import openpyxl
import pandas as pd
import pytest

from bayesepi.cli.main import main
from bayesepi.studies.comparison import agreement
from bayesepi.studies.inputs import WORKBOOK


def reproduced(folder, tmp_path, *options):
    path = tmp_path / "rows.csv"
    assert main(["reproduce", "--data", str(folder), "--csv", str(path), *map(str, options)]) == 0
    table = pd.read_csv(path)
    assert list(table) == ["study", "quantity", "published", "computed", "status"]
    return table.set_index("quantity")


def edited_workbook(real_data, folder, value):
    """A copy with another incidence for Ahrweiler on 2020-09-20, and no other file beside it."""
    book = openpyxl.load_workbook(real_data / WORKBOOK, data_only=True)
    cells = [cell for row in book.worksheets[0].iter_rows() for cell in row]
    row = next(cell.row for cell in cells if cell.value == "Ahrweiler")
    column = next(cell.column for cell in cells if str(cell.value).startswith("2020-09-20"))
    book.worksheets[0].cell(row, column).value = value
    (folder / WORKBOOK).parent.mkdir()
    book.save(folder / WORKBOOK)


def test_without_data_jakarta_is_reproduced_and_the_rest_say_what_they_need(tmp_path, capsys):
    table = reproduced(
        tmp_path / "absent", tmp_path, "--study", "koblenz", "two-district", "jakarta"
    )
    assert "bayesepi data fetch" in capsys.readouterr().out
    fitted = table[table["study"] != "jakarta"]
    assert set(fitted["status"]) == {"needs data"}
    assert fitted["computed"].isna().all()
    assert table.dropna()["status"].tolist() == ["match"] * 16
    expected = {
        "R0": 4.566339,
        "endemic S": 2292345.79,
        "endemic I": 5638.016,
        "S, order 2, births added once": -1024.2004,
        "S, order 3, births added once": 954.4761,
        "S, order 4, births added once": -149.4651,
    }
    assert table["computed"][list(expected)].to_dict() == pytest.approx(expected, rel=3e-7)
    assert round(table["computed"]["published quartic: error on day 3, in %"], 1) == 1.9
    assert round(table["computed"]["beta +10%: largest change in 3 days, in people"]) == 18_669


@pytest.mark.slow
def test_the_fitted_studies_match_but_for_two_near_misses(real_data, tmp_path):
    table = reproduced(real_data, tmp_path, "--study", "koblenz", "two-district", "--out", tmp_path)
    published = table.dropna()
    assert len(published) == 35
    assert published["status"][published["status"] != "match"].to_dict() == {
        "winter: error, literature beta, mobility": "near miss (+0.39%)",
        "winter: error, fitted beta, mobility": "near miss (+0.31%)",
    }
    independent = {
        "winter: error, literature beta, mobility": "47.51775749823",
        "winter: error, fitted beta, mobility": "46.43473769045",
        "autumn: beta by least squares": "0.116465",
        "autumn: beta by particle swarm": "0.116465",
        "autumn: error at that minimum": "13.5418",
        "winter: beta by least squares": "0.0892863",
        "winter: beta by particle swarm": "0.0892863",
        "winter: error at that minimum": "45.57985",
        "error, mobility, N fixed": "258.50",
    }
    for quantity, printed in independent.items():
        assert f"{table['computed'][quantity]:.{len(printed.split('.')[1])}f}" == printed
    assert len(list(tmp_path.glob("*.png"))) == 4


@pytest.mark.slow
def test_a_changed_workbook_changes_the_result(real_data, tmp_path):
    edited_workbook(real_data, tmp_path, 500.0)
    status = reproduced(tmp_path, tmp_path, "--study", "koblenz")["status"]
    assert status["autumn: error, fitted beta, mobility"].startswith("differs")
    assert status["winter: fitted beta"] == "needs data"


@pytest.mark.parametrize(
    ("published", "computed", "status"),
    [
        ("1.25", 1.246, "match"),
        ("-1.25", -1.259, "match"),
        ("1.25", 1.244, "near miss (-0.48%)"),
        ("1.2500", 1.259, "near miss (+0.72%)"),
        ("1.2500000", 1.25001, "near miss (+8e-04%)"),
        ("1.25", -1.25, "differs (-200.00%)"),
        ("1.25", float("nan"), "differs (+nan%)"),
    ],
)
def test_only_the_printed_digits_make_a_match(published, computed, status):
    assert agreement(published, computed) == status


def test_an_unknown_study_is_refused(capsys):
    assert main(["reproduce", "--study", "koblentz"]) == 2
    assert "Did you mean 'koblenz'" in capsys.readouterr().err
