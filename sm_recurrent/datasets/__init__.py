"""Load example data: simulated trials that ship with the package, and the paper's asthma trial."""

from __future__ import annotations

import hashlib
import io
import os
from importlib import resources
from pathlib import Path

import pandas as pd

from sm_recurrent.core.errors import import_extra

__all__ = ["load_asthma", "load_example", "load_example_tables", "load_terminal_example"]

_ASTHMA_FILE = "asthma.txt"
_ASTHMA_URL = (
    "https://raw.githubusercontent.com/cran/condGEE/"
    "e89fe797eeea27223bdc88f221b9f24df7750aa6/data/asthma.txt"
)
_ASTHMA_SHA256 = "86862e7b7dbea18e3b1f8f574afe6201e833d22712c1df38a1492c1039eff29a"
#: The checksum of what `_lines` makes of that file.
_ASTHMA_LINES_SHA256 = "f67b5e98feb4155b80ce7d887d9e696cfbd329de4d1b41674d5ce71dd196a12a"


def load_example() -> pd.DataFrame:
    """Load a simulated trial of 300 subjects with up to three gaps each. No subject is real.

    The gaps are Weibull, with rho 1.3 and lambda 1, 1.5 and 2. Treatment multiplies each hazard
    by 0.6, and age has no effect. A D-vine joins them: Clayton with Kendall's tau 0.4 and Gumbel
    with 0.5 in tree 1, and Frank with 0.2 in tree 2. Follow-up is uniform from 1 to 7 years.

    Returns
    -------
    DataFrame
        One row a gap: ``id``, ``trt``, ``age``, ``centre``, ``start``, ``stop`` and ``gap`` (in
        years), and ``event``.

    Examples
    --------
    >>> smr.datasets.load_example().attrs["description"]
    'A simulated trial. No subject is real.'
    """
    return _simulated("simulated_trial.csv")


def load_terminal_example() -> pd.DataFrame:
    """Load a simulated trial of 250 subjects, some of whom die. No subject is real.

    The gaps are Weibull with lambda 1 and rho 0.9, and the time to death with lambda 0.1 and rho
    1.3. Treatment multiplies the gaps' hazard by 0.6, and that of death by 0.8. A Frank copula
    with Kendall's tau 0.35 ties death to each gap, and another with 0.25 each gap to the next.
    Follow-up is uniform from 2 to 4 years.

    Returns
    -------
    DataFrame
        One row a gap: ``id``, ``trt``, ``start``, ``stop`` and ``gap`` (in years), ``event``, and
        ``death``, which is 1 on the last row of a subject who died at its end.

    Examples
    --------
    >>> smr.datasets.load_terminal_example()["id"].nunique()
    250
    """
    return _simulated("simulated_deaths.csv")


def load_example_tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load a simulated trial of 400 patients as two tables, with dates. No subject is real.

    In years, the gaps between admissions are Weibull with rho 1.1, and lambda 1 for the first and
    1.5 for the others. The drug multiplies the hazard of the first by 0.45, and of the others by
    0.9. The time to death has lambda 0.1 and rho 1.2 in both arms. A Frank copula with Kendall's
    tau 0.3 ties death to each gap, and a Gumbel copula with 0.25 each gap to the next. Follow-up
    is uniform from 2 to 4 years.

    Returns
    -------
    admissions : DataFrame
        One row an admission: ``id`` and ``date``.
    patients : DataFrame
        One row a patient: ``id``, ``arm``, the dates ``randomised`` and ``last_seen``, and
        ``died``, which is "yes" for a death on the latter.

    Examples
    --------
    >>> admissions, patients = smr.datasets.load_example_tables()
    >>> len(patients)
    400
    """
    return _simulated("simulated_admissions.csv"), _simulated("simulated_patients.csv")


def _simulated(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(name).open(encoding="utf-8") as file:
        data = pd.read_csv(file, comment="#")
    data.attrs["description"] = "A simulated trial. No subject is real."
    return data


def load_asthma(path: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Load the asthma attacks of 232 children, from Duchateau, Janssen, Kezic and Fortpied (2003).

    The file comes from the R package condGEE (GPL 2 or later), so it is not part of this
    package. It is read from the folder named by ``SM_RECURRENT_DATA`` or from the user's cache,
    or else downloaded to the cache, which needs the ``data`` extra. Its checksum is verified,
    whatever its line ends.

    Parameters
    ----------
    path : path, optional
        The file ``asthma.txt``, or its folder.

    Returns
    -------
    DataFrame
        One row a period at risk: ``id``, ``trt``, ``start`` and ``stop`` (in days), ``event``,
        and ``gap`` (in years).

    Examples
    --------
    >>> smr.datasets.load_asthma()["id"].nunique()  # doctest: +SKIP
    232
    """
    file = _find_asthma() if path is None else Path(path).expanduser()
    if file.is_dir():
        file = file / _ASTHMA_FILE
    content = _lines(file)
    if not _is_asthma(content):
        raise ValueError(
            f"{file} is not the asthma data: its SHA-256 checksum is wrong. Replace it with "
            f"{_ASTHMA_URL}"
        )
    data = pd.read_csv(io.BytesIO(content), sep=r"\s+", comment="#").iloc[:, :5]
    data = data.set_axis(["id", "trt", "start", "stop", "event"], axis=1)
    return data.assign(gap=(data["stop"] - data["start"]) / 365.25)


def _lines(file: Path) -> bytes:
    """Read the lines that are not empty. Editors and git change the line ends, but not the data."""
    return b"\n".join(filter(None, file.read_bytes().splitlines()))


def _is_asthma(lines: bytes) -> bool:
    return hashlib.sha256(lines).hexdigest() == _ASTHMA_LINES_SHA256


def _find_asthma() -> Path:
    """Find the asthma file or its folder: in SM_RECURRENT_DATA, in the cache, or by a download."""
    folder = os.path.expanduser(os.environ.get("SM_RECURRENT_DATA", ""))
    if folder and Path(folder, _ASTHMA_FILE).is_file():
        return Path(folder)
    by_hand = f"save {_ASTHMA_URL} as {_ASTHMA_FILE} in a folder, and set SM_RECURRENT_DATA to it"
    try:
        pooch = import_extra("pooch", "data")
    except ImportError as error:
        raise ImportError(f"{error}\nOr {by_hand}.") from error
    cache = Path(pooch.os_cache("sm_recurrent"))
    if (cache / _ASTHMA_FILE).is_file() and _is_asthma(_lines(cache / _ASTHMA_FILE)):
        return cache  # pooch would take other line ends for damage
    try:
        return Path(pooch.retrieve(_ASTHMA_URL, f"sha256:{_ASTHMA_SHA256}", _ASTHMA_FILE, cache))
    except OSError as error:
        raise OSError(
            f"The asthma data could not be downloaded ({type(error).__name__}). Put the file at "
            f"{cache / _ASTHMA_FILE}, or {by_hand}."
        ) from error
    except ValueError as error:
        raise ValueError(
            f"The downloaded asthma data has the wrong SHA-256 checksum, and was not kept. Try "
            f"again, or {by_hand}."
        ) from error
