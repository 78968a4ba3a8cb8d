"""Four surveys: Swiss rain, metals by the Meuse, radar between boreholes, and infant deaths.

The rain is from the Spatial Interpolation Comparison 1997 (Dubois et al.), as R's gstat ships it.
The soil is from Rikken and Van Rijn (1993), as R's sp ships it. Both packages are under the GPL.
The radar is from Looms et al. (2010), as SIPPI ships it (MIT). R's files need the ``maps`` extra.
"""

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse

from pyg_glct.data.download import fetch

HOST = "https://raw.githubusercontent.com"
GSTAT = f"{HOST}/cran/gstat/e65dbf2a8927dc5658c64bb26078579d9712eda3/data"
SP = f"{HOST}/cran/sp/d22a617558085f36a07b5f80ed10bbbf285caade/data"
SIPPI = f"{HOST}/cultpenguin/sippi/c7193957cda362d53785eadbe29f6194b05a4c62/data/crosshole"
FILES = {
    "sic97.rda": (GSTAT, "1509d754cc9acf73a721aa6615324691d3f0203485baeac30d65ee2b4e9b2c20"),
    "meuse.rda": (SP, "851505e553ccc0bb0f3c750fdc7ab8594bc2f45e095f98e66d51e74b9ceda80e"),
    "meuse.grid.rda": (SP, "d5fc26dde8124570e8c1336cd593f124bea8a9f900a8f6a4027168062ec2ff11"),
    "AM13_data.mat": (SIPPI, "75c801e32e958730a47dd1d0254ea8dbba92701e49e9db63fb25b36b4d767363"),
}
RAY_SAMPLES = 20  # for each cell that a ray crosses, which gives its length there to within 5%


class Radar(NamedTuple):
    times: np.ndarray  # [M], in nanoseconds
    lengths: scipy.sparse.csr_array  # [M, N], of each straight ray in each cell, in metres
    cells: np.ndarray  # [N, 2], the distance from the first borehole and the depth


def swiss_rain() -> pd.DataFrame:
    """467 gauges on 8 May 1986: `x` and `y` in metres, `rain` in 0.1 mm, and which are `given`."""
    survey = _read_r("sic97.rda")
    full, given = survey["sic_full"], survey["sic_obs"].data["ID"]
    x, y = np.asarray(full.coords).T
    table = {"x": x, "y": y, "rain": full.data["rainfall"].to_numpy(float)}
    return pd.DataFrame(table).assign(given=full.data["ID"].isin(given).to_numpy())


def meuse() -> tuple[pd.DataFrame, pd.DataFrame]:
    """155 sites with their metals, and 3,103 cells. Both have `dist`, `ffreq` and `soil`."""
    return _read_r("meuse.rda")["meuse"], _read_r("meuse.grid.rda")["meuse.grid"]


def radar(cell_size: float = 0.25) -> Radar:
    """The signal is each cell's slowness, in nanoseconds per metre."""
    survey = scipy.io.loadmat(_fetch("AM13_data.mat"))
    sources, receivers = survey["S"].astype(float), survey["R"].astype(float)
    ends = np.concatenate([sources, receivers])
    corner, shape = ends.min(axis=0), np.ceil(np.ptp(ends, axis=0) / cell_size).astype(int)
    count = RAY_SAMPLES * shape.max()
    along = (np.arange(count)[:, None, None] + 0.5) / count
    places = ((sources + along * (receivers - sources) - corner) / cell_size).astype(int)
    crossed = np.ravel_multi_index(tuple(places.T), shape, mode="clip")
    steps = np.linalg.norm(receivers - sources, axis=1).repeat(count) / count
    entries = steps, (np.arange(len(sources)).repeat(count), crossed.ravel())
    lengths = scipy.sparse.csr_array(entries, (len(sources), shape.prod()))
    cells = corner + cell_size * (np.indices(shape).reshape(2, -1).T + 0.5)
    return Radar(survey["d_obs"].ravel(), lengths, cells)


def infant_deaths() -> tuple[pd.DataFrame, scipy.sparse.csr_array]:
    """100 counties of North Carolina, and which of them touch. It needs libpysal, which ships them.

    `BIR74` and `SID74` are the births and the sudden infant deaths of 1974 to 1978, and `BIR79` and
    `SID79` those of 1979 to 1984 (Cressie, "Statistics for Spatial Data", 1993).
    """
    import libpysal

    folder = Path(libpysal.__file__).parent / "examples" / "sids2"
    table = libpysal.io.open(str(folder / "sids2.dbf"))
    counties = pd.DataFrame(table.read(), columns=table.header)
    with warnings.catch_warnings(action="ignore"):  # of classes that its own reader uses
        touching = libpysal.weights.Queen.from_shapefile(str(folder / "sids2.shp")).sparse
    return counties, scipy.sparse.csr_array(touching)


def _fetch(name: str) -> Any:
    folder, sha256 = FILES[name]
    return fetch(f"{folder}/{name}", sha256, folder="maps")


def _read_r(name: str) -> dict[str, Any]:
    import rdata

    with warnings.catch_warnings(action="ignore"):  # of R's classes that it reads as plain objects
        return rdata.read_rda(_fetch(name))
