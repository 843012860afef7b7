"""What spreadsheets and older editors leave in a file."""

import zipfile

import pytest

from sparsyn import InputError
from sparsyn.io import read_graph, read_matrix, read_plant
from tests.io.builders import write_workbook


def test_one_code_page_serves_every_text_file(tmp_path):
    plant, links = tmp_path / "p.json", tmp_path / "links.csv"
    plant.write_bytes('{"A": -1, "B": 1, "StateName": ["Напор"]}'.encode("cp1251"))
    links.write_bytes("Омск,Уфа\n".encode("cp1251"))
    assert read_plant(plant, encoding="cp1251").names.states == ("Напор",)
    assert list(read_graph(links, encoding="cp1251")) == ["Омск", "Уфа"]
    said = []
    read_plant(plant, explain=said.append)
    assert "--encoding gives another code page" in said[0]


def test_a_formula_that_computes_to_empty_text_is_an_empty_cell(tmp_path):
    fresh = write_workbook(tmp_path / "fresh.xlsx", {"K": [[1, 2, '=IF(A1>0,"",1)'], [3, 4]]})
    with pytest.raises(InputError, match="has not been computed"):
        read_matrix(fresh)
    with zipfile.ZipFile(fresh) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():  # As a spreadsheet saves it.
            data = old.read(name).replace(b'<c r="C1">', b'<c r="C1" t="str">')
            new.writestr(name, data.replace(b'fullCalcOnLoad="1"', b""))
    assert read_matrix(tmp_path / "saved.xlsx").tolist() == [[1, 2], [3, 4]]
