"""The file of a controller's blocks."""

import pytest

from sparsyn import InputError
from sparsyn.blocks import Gain, Lag, LeadLag, Washout
from sparsyn.io.blocks import read_blocks
from tests.io.builders import SAMPLES


def test_the_file_is_the_chain_that_python_writes():
    chain = Gain((-50, 0)) * Washout(10) * (LeadLag((0.005, 0.5), 0.05) + Lag(2.5))
    assert repr(read_blocks(SAMPLES / "blocks.toml")) == repr(chain)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty|no block"),
        ("# nothing", "no block"),
        ('block = "gain"\nk = true', "'k' has true"),
        ('block = "gain"\nk = "2"', "the text '2'"),
        ('block = "lag"\ntau = 2', "has tau; expected T"),
        ('series = ["gain"]', "expected a list of blocks"),
        pytest.param("a." * 30_000 + "a = 1", "30,000 dots", id="dots"),
        pytest.param("series = [" + '{block = "integrator"},' * 9000 + "]", "too long", id="long"),
    ],
)
def test_a_fault_is_named(tmp_path, text, message):
    (path := tmp_path / "k.toml").write_text(text)
    with pytest.raises(InputError, match=f"k.toml: .*({message})"):
        read_blocks(path)
