from sparsyn import Plant, Structure, analyze, compare
from sparsyn.results.tables import ceiling, floor


def test_a_printed_bound_is_still_true():
    assert (ceiling(4.2902823), floor(4.2902873), ceiling(0.1), floor(1e-9)) == (
        "4.29029",
        "4.29028",
        "0.1",
        "1e-09",
    )
    design = analyze(Plant(-1, 1), 0, objective="hinf")
    assert design.certificate.bound > 1 and "a norm below 1.00001." in design.reason


def test_compare_rounds_a_bound_up():
    table = compare(Plant(-1, 1), Structure.from_mask(0), objective="hinf", methods=["descent"])
    assert 1 < table[0].bound < 1.000005 and str(table).splitlines()[1].split()[2] == "1.00001"
