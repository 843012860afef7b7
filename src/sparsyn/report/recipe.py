"""A few lines of NumPy with which a reader can test a certificate without trusting our check."""

from sparsyn.results.design import Design

_SETUP = """\
import numpy as np
import scipy.sparse
import sparsyn

def dense(M):
    return M.toarray() if scipy.sparse.issparse(M) else M

def require_positive(M):
    np.linalg.cholesky((M + M.T) / 2)  # raises unless M > 0

design = sparsyn.load("design.json")
K, P = dense(design.K), dense(design.certificate.P)
assert not K[~design.structure.mask].any()
require_positive(P)
for p in {plants}:
{solving}    A = dense(p.A + p.B @ K @ p.Cy)
    change = {change}
"""
_SOLVING = """\
    K = np.linalg.solve(np.eye(len(K)) - K @ p.Dyu, K)  # y holds Dyu u, so solve for u
"""
_CHANNELS = """\
    B = dense(p.Bw + p.B @ K @ p.Dyw)
    C = dense(p.Cz + p.Dzu @ K @ p.Cy)
    D = dense(p.Dzw + p.Dzu @ K @ p.Dyw)
    bound = design.certificate.bound
"""
_TESTS = {
    "stabilize": """\
    require_positive(-change)
""",
    "h2": """\
    require_positive(-change - C.T @ C)
    assert np.trace(B.T @ P @ B{feedthrough}) <= bound**2
""",
    "hinf": """\
    cross = {cross}
    require_positive(-np.block([
        [change, cross, C.T],
        [cross.T, {on_w}-bound * np.eye(B.shape[1]), D.T],
        [C, D, -bound * np.eye(len(C))],
    ]))
""",
}
_CONTINUOUS = {"change": "A.T @ P + P @ A", "feedthrough": "", "cross": "P @ B", "on_w": ""}
_DISCRETE = {
    "change": "A.T @ P @ A - P",
    "feedthrough": " + D.T @ D",
    "cross": "A.T @ P @ B",
    "on_w": "B.T @ P @ B ",
}


def numpy_recipe(design: Design) -> str | None:
    """None where one dense P in doubles is not the whole proof of stability and the norm."""
    problem, certificate = design._problem, design.certificate
    if certificate is None or certificate.slack is not None or problem.large:
        return None
    if certificate.P_rest is not None or certificate.poles is not None:
        return None
    if not design._specification.elementary or design.realization.n_states:
        return None
    # Under Dyu the loop is not affine in the plant, so a polytope's corners would not prove it.
    if (fed := any(plant._feeds_through for plant in problem.vertices)) and problem.uncertain:
        return None
    text = _SETUP + _CHANNELS * (design.objective != "stabilize") + _TESTS[design.objective]
    plants = "design.plant.corners" if design.plant is not problem.first else "[design.plant]"
    words = _DISCRETE if problem.first.discrete else _CONTINUOUS
    return text.format(plants=plants, solving=_SOLVING * fed, **words)
