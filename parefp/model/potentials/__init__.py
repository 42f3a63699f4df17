"""The table of potentials. A new one is a `Potential` with `_parts`, and an entry here."""

from parefp.case.schema import table_of
from parefp.model.potentials.arrays import Cells, Samples
from parefp.model.potentials.base import Potential
from parefp.model.potentials.curved import Ball, Cylinder, Ellipsoid, Shell
from parefp.model.potentials.custom import Expression
from parefp.model.potentials.disorder import Anderson, RandomField, Speckle
from parefp.model.potentials.figures import Difference, Intersection, Mask, Polygon, Region, Union
from parefp.model.potentials.impurities import Impurities
from parefp.model.potentials.traps import Harmonic, Lattice, Power, Radial, Tilt
from parefp.model.potentials.walls import Barrier, Box, Step

__all__ = ["POTENTIALS", "Potential"]

POTENTIALS = table_of(
    *(Box, Step, Barrier),
    *(Harmonic, Power, Lattice, Tilt, Radial),
    *(Ball, Ellipsoid, Shell, Cylinder, Impurities),
    *(Polygon, Union, Intersection, Difference, Mask, Region),
    *(Anderson, Speckle, RandomField),
    *(Cells, Samples, Expression),
)
