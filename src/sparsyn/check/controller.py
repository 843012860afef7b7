"""The check of a controller with states, or under a specification.

It sees the user's plant and the realization. Who reads whom is tested on the realization's zeros,
and each case is then the check of a static gain on a plant that holds the controller's states too,
so its certificate proves internal stability.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from sparsyn.check.certificate import Certificate
from sparsyn.check.ties import tie_fault
from sparsyn.check.verdict import Passed, Rejected, check, gain_fault
from sparsyn.model.controllers import Dynamic, Realization
from sparsyn.model.matrices import Array
from sparsyn.model.specification import Specification
from sparsyn.model.structure import Structure
from sparsyn.model.template import input_owners


def check_controller(
    specification: Specification,
    controller: Realization,
    certificates: Sequence[Certificate | None],
    exact: bool = False,
) -> Passed | Rejected:
    """There is a certificate for each of the specification's cases.

    The verdict carries that of the objective's worst case.
    """
    if isinstance(K := gain_of(specification, controller), Rejected):
        return K
    cases = specification.cases(controller.n_states)
    if len(certificates) != len(cases):
        return Rejected(f"there are {len(certificates)} certificates for {len(cases)} cases")
    verdicts: list[Passed] = []
    for case, certificate in zip(cases, certificates, strict=True):
        if certificate is None:
            return Rejected("a case has no certificate")
        if isinstance(verdict := check(case.problem(), K, certificate, exact), Rejected):
            return verdict
        if case.minimised or not verdicts:
            verdicts.append(verdict)
    worst = max(verdicts, key=lambda each: each.certificate.bound or 0.0)
    return replace(worst, certificate=replace(worst.certificate, sparse=False))


def gain_of(specification: Specification, controller: Realization) -> Array | Rejected:
    """The static gain on the plants of the cases, if the controller has the structure and form."""
    structure, form = specification.problem.structure, specification.form
    if fault := gain_fault(specification.problem.stabilization(), controller.D):
        return Rejected(fault.replace("K", "D", 1) if controller.n_states else fault)
    if isinstance(owners := state_owners(structure, controller), Rejected):
        return owners
    if fault := tie_fault(structure, controller, specification.problem.first.discrete):
        return Rejected(fault)
    if isinstance(form, Dynamic):
        most = specification.most_states
        if (np.bincount(owners, minlength=len(most)) > most).any():
            return Rejected("an agent has more states than its order allows")
    elif form is not None:
        owners = (template := specification.template()).owners
        if controller.n_states != len(owners):
            return Rejected(
                f"it has {controller.n_states} states, where its form has {len(owners)}"
            )
    if (links := specification.communication) is not None:
        spread = links.spread(controller, owners)
        if not np.array_equal(links.gathered(spread).B, controller.B):
            return Rejected("a state reads what its agent may not")
        controller = spread
    if form is not None and not isinstance(form, Dynamic):
        if gain_fault(
            specification.static(template).stabilization(), template.free_part(controller)
        ):
            return Rejected(
                f"it does not have the form {form!r}, within the structure and max_gain"
            )
    return controller._gain


def state_owners(structure: Structure, controller: Realization) -> Array | Rejected:
    """Each state's agent. States that A couples share one, who may read all that drives them."""
    inputs, mask = input_owners(structure), structure.mask
    count, groups = connected_components(controller.A != 0, directed=False)
    owners = np.zeros(controller.n_states, int)
    for group in range(count):
        states = groups == group
        driven, read = controller.C[:, states].any(axis=1), controller.B[states].any(axis=0)
        state = int(states.argmax())
        if len(set(inputs[driven])) > 1:
            return Rejected(f"the controller's state {state} is shared by the inputs of two agents")
        allowed = mask[:, read].all(axis=1) & (driven if driven.any() else True)
        if not allowed.any():
            return Rejected(
                f"the controller's state {state} reads a measurement outside the structure"
            )
        owners[states] = inputs[allowed.argmax()]
    return owners
