"""What a finished fit says of one material's law, whatever its form. A study joins these."""

from dataclasses import dataclass, replace

import numpy as np

from heteroeuclid_fem.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Likelihood:
    """χ² = |root : P + by_branch g (size : P) − target|², with all other unknowns integrated out.

    P is the law's first Piola-Kirchhoff stress at rest in each state, and g are the shares of its branches.
    """

    gradients: Floats
    """States × 3 × 3."""
    root: Floats
    """Rows × states × 3 × 3."""
    size: Floats
    """States × 3 × 3."""
    times: Floats
    """Of the branches that the test could see, in s."""
    by_branch: Floats
    """Rows × times."""
    target: Floats
    fitted: Floats
    """The rows of the law that was fitted."""
    errors: Floats
    """Rows × columns for any change of that law's stress, each as large as the stress itself."""

    def turned(self, rotation: Floats) -> "Likelihood":
        """In other axes, to which `rotation` takes the present ones."""
        gradients, root, size = (
            rotation @ part @ rotation.T for part in (self.gradients, self.root, self.size)
        )
        return replace(self, gradients=gradients, root=root, size=size)

    def rows(self, stresses: Floats) -> Floats:
        """Rows × columns, for states × columns × 9 of stress at rest."""
        return np.tensordot(self.root.reshape(len(self.root), -1, 9), stresses, ((1, 2), (0, 2)))
