"""Generated plants with physical parameters. Each function returns ``(plant, structure)``."""

from sparsyn.examples.areas import load_frequency
from sparsyn.examples.microgrid import dc_microgrid
from sparsyn.examples.oscillators import demo_network, mass_spring, swing_grid
from sparsyn.examples.vehicles import platoon

__all__ = ["dc_microgrid", "demo_network", "load_frequency", "mass_spring", "platoon", "swing_grid"]
