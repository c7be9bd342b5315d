"""The table of Archimedean generators."""

from __future__ import annotations

from sm_recurrent.copulas.generators import clayton, frank, gumbel
from sm_recurrent.copulas.generators.base import Generator

GENERATORS: dict[str, Generator] = {
    "clayton": clayton.ClaytonGenerator(),
    "gumbel": gumbel.GumbelGenerator(),
    "frank": frank.FrankGenerator(),
}
