"""The options that turn files into a plant and a structure."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

from sparsyn.cli.options import option, switch
from sparsyn.cli.output import note
from sparsyn.cli.structure_options import StructureOptions, beside
from sparsyn.model.errors import InputError

if TYPE_CHECKING:
    from sparsyn import Plant, Polytope, Structure
    from sparsyn.io.plants.options import ReadOptions


@dataclass(frozen=True)
class Source(StructureOptions):
    """A command takes ``plant: PlantFile, source: Source`` and calls ``source.read(plant)``."""

    c_is: Annotated[
        str | None,
        option("ROLE", "What a lone C is: measurement (y = C x) or performance (z = C x + D u)."),
    ] = None
    nmeas: Annotated[
        int | None, option("N", "Split A B C D as hinfsyn does: the last N outputs are y...")
    ] = None
    ncon: Annotated[int | None, option("N", "...and the last N inputs are u.")] = None
    dt: Annotated[
        float | None, option("SECONDS", "The sampling period, if the file has none; 0: continuous.")
    ] = None
    sample: Annotated[
        float | None, option("SECONDS", "Sample a continuous plant with this period, holding u.")
    ] = None
    drop_neutral: Annotated[
        bool,
        switch("--drop-neutral", "Leave out modes at rest that y does not see or u cannot reach."),
    ] = False
    pick_inputs: Annotated[
        list[str] | None,
        option("NAMES", "Keep only these inputs: names, or numbers from 1, with commas between."),
    ] = None
    pick_outputs: Annotated[
        list[str] | None, option("NAMES", "Keep only these outputs, in the same way.")
    ] = None
    disturbance: Annotated[
        str | None,
        option("WHERE", "Where w enters if the file has no Bw: states (Bw = I), inputs (Bw = B)."),
    ] = None
    state_feedback: Annotated[
        bool, switch("--state-feedback", "Measure every state, whatever the file's Cy is.")
    ] = False
    var: Annotated[
        list[str] | None,
        option("ROLE=NAME", "The file's variable for a role, as in A=a_mat. May be repeated."),
    ] = None
    ignore: Annotated[
        list[str] | None,
        option("NAME", "A variable that is no part of the plant. May be repeated."),
    ] = None
    polytope: Annotated[
        bool, switch("--polytope", "Take the file's plants as the vertices of one polytope.")
    ] = False

    @property
    def reading(self) -> "ReadOptions":
        from sparsyn.io.plants.options import ReadOptions

        given = {each.name: getattr(self, each.name) for each in fields(ReadOptions)}
        for name in ("pick_inputs", "pick_outputs"):
            given[name] = ",".join(given[name]) if given[name] else None
        return ReadOptions(**given)

    def plant(self, path: str, polytope: bool = False) -> "Plant | Polytope":
        """The plant in a file. How it was read goes to standard error."""
        from sparsyn.io.plants.find import entries_in, joined

        return joined(entries_in(path, self.reading), self.reading, polytope, note)

    def read(self, path: str) -> tuple["Plant | Polytope", "Structure | None"]:
        """The plant and its structure."""
        self.require_consistent()
        plant = self.plant(path, self.polytope)
        return plant, self.structure(path, plant, note)

    def points(self, first: "Plant | Polytope", also: list[str] | None) -> list["Plant | Polytope"]:
        """The operating points. Each file of `also` is read as the first plant's was."""
        from sparsyn.model.variations.operating_points import require_same_ports

        points = [first]
        for path in also or ():
            points.append(self.plant(path, self.polytope))
            require_same_ports(f"--also {path}", points[-1], first)
        return points

    def inputs_with(self, *plants: str) -> list[str | None]:
        """The plants' files, and each option that may name another file to read."""
        return [*plants, self.graph, self.mask, self.states, self.inputs, self.outputs]

    def require_consistent(self) -> None:
        if self.graph is not None and self.mask is not None:
            raise InputError("--graph and --mask were both given; expected one of them.")
        for name in ("states", "inputs", "outputs"):
            if self.graph is None and getattr(self, name):
                raise InputError(f"--{name} describes a graph; expected --graph with it.")

    def structure(
        self, path: str, plant: "Plant | Polytope", explain: Callable[[str], object]
    ) -> "Structure | None":
        from sparsyn import Structure
        from sparsyn.cli.nodes import graph_structure

        first = first_vertex(plant)
        if self.graph is not None:
            return graph_structure(self, path, first, explain)
        if self.mask is None:
            explain("No --graph or --mask: every input may read every measurement.")
            return None
        return Structure.from_mask(
            gain_shaped(beside(path, self.mask), "mask", first, self.encoding)
        )


def first_vertex(plant: "Plant | Polytope") -> "Plant":
    from sparsyn import Polytope

    return plant.vertices[0] if isinstance(plant, Polytope) else plant


def gain_shaped(path: str, name: str, plant: "Plant", encoding: str | None) -> Any:
    """The matrix in `path`, in the shape of K. Among several, the one called `name`."""
    from sparsyn.io.files import matrix_in
    from sparsyn.io.formats.tables import without_numbering
    from sparsyn.model.matrices import require_shape

    shape = (plant.n_inputs, plant.n_measurements)
    orders = (plant.names.inputs, plant.names.measurements) if plant.names else (None, None)
    matrix = without_numbering(
        matrix_in(path, (name, f"K_{name}"), shape[0] == 1, orders, encoding), shape[0]
    )
    require_shape(f"{path}: {name}", matrix, shape, "the plant's inputs by its measurements")
    return matrix
