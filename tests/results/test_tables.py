from sparsyn import Plant, analyze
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
