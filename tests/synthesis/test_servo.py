"""A position servo, and the requests that an engineer first makes of it."""

import control
import numpy as np

from sparsyn import PI, PID, Plant, Tunable, analyze, batch, synthesize
from sparsyn.blocks import Gain, LeadLag
from sparsyn.goals import Complementary, Damping, Margins, Tracking

s = control.tf("s")
G = 5 / (s * (0.2 * s + 1) * (0.002 * s + 1))
SERVO = Plant.from_system(G)


def slowest(design):
    K = design.realization
    return control.feedback(G, control.ss(K.A, K.B, K.C, K.D), sign=1).poles().real.max()


def test_a_certificate_covers_the_rounding_of_a_blocks_realization():
    lead = -Gain(1.97585) * LeadLag(0.20546, 0.001)
    design = synthesize(SERVO, controller=lead, objective=Tracking(0.1))
    loop = control.feedback(G * 1.97585 * (0.20546 * s + 1) / (0.001 * s + 1))
    w = np.geomspace(1e-3, 1e5, 20_000)
    gaps = abs(((loop - 1 / (0.1 * s + 1)) / (s + 0.01))(1j * w))
    true = np.sqrt(np.trapezoid(gaps**2, w) / np.pi)
    assert true * (1 - 1e-5) < design.certificate.bound < 1.002 * true


def test_margins_alone_are_not_met_by_doing_next_to_nothing():
    for form in (PID(), Gain((-10, 0)) * LeadLag((0.01, 1), (0.001, 1))):
        assert slowest(synthesize(SERVO, controller=form, require=Margins())) < -0.25


def test_no_mode_outside_the_band_is_blamed():
    reason = analyze(SERVO, [[-3]], objective=Damping(band=(100, 300))).reason
    assert "No mode of the loop oscillates within the band" in reason


def test_a_limit_that_integral_action_breaks_at_rest_is_not_blamed_on_the_seed():
    plant = Plant.from_system(2 / (5 * s + 1))
    reason = synthesize(plant, controller=PI(), require=Complementary(below=0.9), effort=0.1).reason
    assert "limited to 0.9 seems to be 1 " in reason and "seed" not in reason


def test_bounds_of_the_wrong_sign_get_a_hint():
    assert "u = K y" in synthesize(SERVO, controller=Gain((1, 10)), effort=0.02).reason


def test_a_batch_takes_a_function_that_no_module_holds():
    form = Tunable(lambda k: [[-k]], {"k": (0.1, 1)})
    (outcome,) = batch([SERVO], controller=form, objective="hinf", jobs=1)
    assert outcome.error is None and 0.1 <= outcome.design.parameters["k"] <= 1
