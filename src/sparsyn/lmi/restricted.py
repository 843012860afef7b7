"""The lifted inequality on the subspace Im E, where it is the centralized one."""

from sparsyn.lmi.h2_cost import weighted_energy
from sparsyn.lmi.lifted import Lifted
from sparsyn.lmi.objectives import Form
from sparsyn.model.plant import Plant
from sparsyn.sdp.expression import Expression


class Restricted(Lifted):
    """The n-by-n LMI in ``X = E^ Q E^'`` and ``Y E^'``. The H2 cost is still that of Q."""

    def gathered(self) -> Expression:
        """``Y E^'``."""
        return self.Y @ self.average.T

    def form(self, plant: Plant) -> Form:
        X, Y = self.average @ self.Q @ self.average.T, self.gathered()

        def energy() -> Expression:
            lifted = Lifted.form(self, plant) if self.controllability else None
            signal = Expression(self.E @ plant.Bw) if lifted is None else lifted.H.T
            return weighted_energy(self.program, signal, self.Q)

        return Form(
            Q=X,
            F=plant.A @ X + plant.B @ Y,
            W=Expression(plant.Bw),
            H=plant.Cz @ X + plant.Dzu @ Y,
            D=Expression(plant.Dzw),
            controllability=self.controllability,
            energy=energy,
        )
