"""The base classes for your own pair families, Archimedean generators and margins.

An instance of a subclass goes wherever a name does, as in ``families=[FGM(), "frank"]``. The
manual's guide to adding your own family or margin has an example of each.
"""

from sm_recurrent.copulas.generators.base import Generator
from sm_recurrent.copulas.pairs.base import PairFamily
from sm_recurrent.copulas.pairs.rotation import with_rotations
from sm_recurrent.copulas.pairs.textbook import TextbookFamily
from sm_recurrent.margins.base import Margin

__all__ = ["Generator", "Margin", "PairFamily", "TextbookFamily", "with_rotations"]
