"""The table of pair-copula families."""

from __future__ import annotations

from sm_recurrent.copulas.pairs import clayton, frank, gaussian, gumbel, independence, joe
from sm_recurrent.copulas.pairs.base import PairFamily
from sm_recurrent.copulas.pairs.rotation import with_rotations
from sm_recurrent.core.errors import check_choice

FAMILIES: dict[str, PairFamily] = {
    family.name: family
    for family in [
        independence.Independence(),
        *with_rotations(clayton.Clayton()),
        *with_rotations(gumbel.Gumbel()),
        frank.Frank(),
        gaussian.Gaussian(),
        *with_rotations(joe.Joe()),
    ]
}


def pair_family(name: str) -> PairFamily:
    """Look a family up, or list the valid names."""
    return FAMILIES[check_choice("family", name, FAMILIES)]
