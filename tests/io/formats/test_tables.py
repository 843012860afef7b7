"""A matrix in a text file, as people really save it."""

import gzip

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from sparsyn import InputError
from sparsyn.io import read_matrix
from sparsyn.model.matrices import dense

EXPECTED = [[0, 1.5], [-1234.25, 3e-7]]
CLEAN = "0,1.5\n-1234.25,3e-7\n"
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def read(tmp_path, text):
    path = tmp_path / "m.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_matrix(path)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(
            f"{title}\n{CLEAN}".encode(name)
            for title, name in [("Größe", "cp1252"), ("表", "cp932")]
        ),
        gzip.compress(CLEAN.encode(), mtime=0),
        "0;1,5\n-1234,25;3e-7\n",
        "0;1,5\n-1.234,25;3E-07\n",
        "0;1,5\n\u22121\u00a0234,25;0,0000003\n",
        "sep=;\n0;1.5\n-1234.25;3e-7\n",
        '0,"1,5"\n"-1234,25",3e-7\n',
        '0,1.5\n"-1,234.25",3e-7\n',
        "0\t1,5\n-1234,25\t3e-7\n",
        "   0.0D+00   1.5D+00\n  -1.23425D+03   3.0D-07\n",
        "0 1,5\n-1234,25 3e-7\n",
        '"" ""\n0 1.5\n""\n-1234.25 3e-7\n""\n',
        "0,\t1.5\n-1234.25,\t3e-7\n",
        "Matrix A; in SI units, 2 by 2\n\nx1,x2\n\n0,1.5\n,\n-1234.25,3e-7\n\nMeasured in May\n",
        f"2031-05-04\n{CLEAN}",
        "State matrix of model 2\n0 1.5\n-1234.25 3e-7\n",
        "# comment\n% comment\n0,1.5,,\n-1234.25,3e-7,,",
        ",,\n,0,1.5\n,-1234.25,3e-7\n",
        ",0,1\n0,0,1.5\n1,-1234.25,3e-7\n",
        ",angle,rate\n0,0,1.5\n1,-1234.25,3e-7\n",
        "A,angle,rate\nangle,0,1.5\nrate,-1234.25,3e-7\n",
        ",rate,angle\nangle,1.5,0\nrate,3e-7,-1234.25\n",
        '"","V1","V2"\n"1",0,1.5\n"2",-1234.25,3e-7\n',
        "[[0, 1.5], [-1234.25, 3e-7]]",
        f"{BANNER}% note\n\n2 2 3\n1 2 1.5D0\n2 1 -1234.25\n2 2 3e-7".encode("utf-16"),
    ],
)
def test_every_spelling_gives_the_same_matrix(tmp_path, text):
    np.testing.assert_array_equal(dense(read(tmp_path, text)), EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no row of numbers"),
        ("1,2\n3\n", "line 2, column 2 is missing"),
        ("1,,2\n3,4,5\n", "line 1, column 2 is empty"),
        ("1,oops\n3,4\n", "line 1, column 2 is 'oops'"),
        ("oops,2\n3,4\n", "line 1, column 1 is 'oops'"),
        ("1,2\nn/a,n/a\n", "line 2, column 1"),
        ("#DIV/0!,2\n3,4\n", "line 1, column 1"),
        ("1,2\n3,NaN\n", "line 2, column 2 is 'NaN'"),
        ("1,2\n3,1+2i\n", "real number"),
        ("1,234\t5\n6\t7\n", "may group thousands"),
        ("1.234;5\n6;7\n", "may group thousands"),
        ("0,5;1.5\n6;7\n", "decimal mark"),
        ("x2,x1\n1,2\n3,4\n", "in order"),
        ("x1,x2\n1,\n3,\n", "expected as many"),
        ('{"K": [[1, 2], [3]]}', r"row \[1\] has 1 entries"),
        ('{"K": [[1, null]]}', r"entry \[0\]\[1\] is null"),
        ('{"K": [["1"]]}', "expected a number"),
        ('{"K": 1, "K": 2}', "twice"),
        ('{"K": [1,]}', "line 1, column"),
        pytest.param("[" * 100_000, "nested", id="deep"),
        (f"{BANNER}2 2 1\n1 1 1,5\n", "line 3"),
        (f"{BANNER}2 2 1\n0 1 1\n", "indices from 1"),
        (f"{BANNER}2 2 99999999999\n1 1 1\n", "lists 1 entries"),
        (f"{BANNER}99999999999 2 1\n1 1 1\n", "the limit is"),
        (b"\x80\x04pickled", "never loaded"),
        (b"\xd0\xcf\x11\xe0", "xlsx"),
        (bytes(range(1, 200)), "neither text nor a known format"),
    ],
)
def test_a_fault_is_named_with_its_file_and_place(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"m\.csv: .*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("store", [np.asarray, sparse.coo_array])
def test_matrix_market_as_scipy_writes_it(tmp_path, symmetry, store):
    M = np.random.default_rng(0).standard_normal((4, 4))
    M = {"general": M[:3], "symmetric": M + M.T, "skew-symmetric": M - M.T}[symmetry]
    mmwrite(tmp_path / "m.mtx", store(M), symmetry=symmetry)
    found = read_matrix(tmp_path / "m.mtx")
    assert sparse.issparse(found) == (store is sparse.coo_array)
    np.testing.assert_array_equal(dense(found), M)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_a_sparse_matrix_saved_by_scipy(tmp_path, layout):
    M = sparse.random_array((3, 5), density=0.5, rng=0, format=layout)
    sparse.save_npz(tmp_path / "m.npz", M)
    np.testing.assert_array_equal(read_matrix(tmp_path / "m.npz").toarray(), M.toarray())


def test_one_of_several_matrices_must_be_named(tmp_path):
    np.savez(tmp_path / "m.npz", K=np.eye(2), P=np.ones((2, 2)))
    np.testing.assert_array_equal(read_matrix(f"{tmp_path}/m.npz:k"), np.eye(2))
    with pytest.raises(InputError, match=r"holds K, P.*FILE:NAME"):
        read_matrix(tmp_path / "m.npz")


def test_a_missing_value_in_a_single_column_is_not_passed_over(tmp_path):
    with pytest.raises(InputError, match="line 2 is an empty cell"):
        read(tmp_path, '1.5\n""\n2.5\n')
