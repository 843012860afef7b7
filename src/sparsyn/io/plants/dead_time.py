"""Give a plant the dead time that its file states: on inputs, on outputs or on each entry."""

import numpy as np

from sparsyn.io.plants.description import Description, sizes_of
from sparsyn.io.plants.naming import c_is_z
from sparsyn.io.plants.options import ReadOptions
from sparsyn.model.conversions.dead_time import as_delays
from sparsyn.model.errors import InputError
from sparsyn.model.matrices import Array
from sparsyn.model.plant import Plant


def entry_delays(described: Description, options: ReadOptions) -> Array:
    """All the dead time from each input to each output."""
    before, after, within = _given(described, options)
    return before + after[:, None] + within


def is_per_entry(described: Description, options: ReadOptions) -> bool:
    """Whether plain A, B, C and D have dead time that only `Plant.from_system` can hold."""
    parts = described.parts.keys()
    if "delay" not in described.delays or options.state_feedback or options.disturbance:
        return False
    is_plain = "Cy" in parts and parts <= {"A", "B", "E", "Cy", "Dyu"}
    return is_plain and _at_ports(*_given(described, options)) is None


def with_port_delays(
    plant: Plant, words: list[str], described: Description, options: ReadOptions
) -> tuple[Plant, list[str]]:
    """The plant with the dead time on u and y, and `words` with what became of it."""
    if not described.delays:
        return plant, words
    if (ports := _at_ports(*_given(described, options, plant))) is None:
        raise InputError(
            f"{described.delays['delay'].name} differs from entry to entry, which only a plant of "
            "plain A, B, C and D can take; expected InputDelay and OutputDelay here."
        )
    on_w, on_u = np.split(ports[0], [len(ports[0]) - plant.n_inputs])
    measured = 0 if _output_is_z(described) else plant.n_measurements
    on_z, on_y = np.split(ports[1], [len(ports[1]) - measured])
    fates = {
        "dead time of up to {:g} on u": on_u,
        "dead time of up to {:g} on y" + " is left out" * options.state_feedback: on_y,
        "dead time on w or z is left out": np.append(on_w, on_z),
    }
    said = [text.format(delays.max()) for text, delays in fates.items() if delays.any()]
    plant = plant.replace(input_delay=on_u, output_delay=on_y if measured else 0)
    # Dead time on w or z changes no norm, until the plant is sampled or its signals are mixed.
    if on_w.any() or on_z.any():
        plant._note("The claim is about the plant without the dead time on w or z in its file.")
    return plant, words + said


def _output_is_z(described: Description) -> bool:
    """The delays of the outputs are for the rows of a lone C, if there is one, or else for y."""
    parts = described.parts
    if c_is_z(parts) and "Cy" in parts and (named := described.delays.get("output_delay")):
        raise InputError(
            f"{named.name} may be the delay of C or of {parts['Cy'].name}. "
            f"If it is the measurement's, add --var Cz={parts['Cz'].name}."
        )
    return c_is_z(parts) and "Cy" not in parts


def _given(
    described: Description, options: ReadOptions, plant: Plant | None = None
) -> tuple[Array, Array, Array]:
    """The delays of the file's inputs, of its outputs, and between the two."""
    sizes = sizes_of(described.parts, options) if plant is None else plant._sizes()
    m, p = sizes["inputs"], sizes["outputs" if _output_is_z(described) else "measurements"]
    if options.split:
        m, p = m + sizes["disturbances"], p + sizes["outputs"]

    def of(role: str, shape: tuple[int, ...], each: str) -> Array:
        if (named := described.delays.get(role)) is None:
            return np.zeros(shape)
        return as_delays(named.name, named.value, shape, bool(described.dt), f"one for each {each}")

    return (
        of("input_delay", (m,), "input"),
        of("output_delay", (p,), "output"),
        of("delay", (p, m) if "delay" in described.delays else (1, 1), "output and input"),
    )


def _at_ports(before: Array, after: Array, within: Array) -> tuple[Array, Array] | None:
    """None unless the delays of the entries are those of their columns, or of their rows."""
    if (within == within[:1]).all():
        return before + within[0], after
    return (before, after + within[:, 0]) if (within == within[:, :1]).all() else None
