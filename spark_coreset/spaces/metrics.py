"""What a point pays to reach a centre, and the search for its nearest one."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.spaces.screen import Screen, middle, multiply
from spark_coreset.support.arguments import is_real
from spark_coreset.support.arrays import Floats, Ints, Rows

#: Elements in a temporary array: few enough to stay in the cache.
_BLOCK = 1 << 16
#: |x|² − 2x·c + |c|² has too few digits left once it is this small a share of |x|².
_CANCELLATION = 1e-7
#: The Earth's mean radius, in kilometres.
EARTH_RADIUS = 6371.0088
#: A ruler's distances have about eight good digits. Closer rivals are measured again.
DOUBT = 1e-7


@dataclass(frozen=True)
class Metric:
    """What one vector pays to reach another: the ℓp distance, or the square of the Euclidean one.

    On the unit sphere, where centres must stay too, `sphere` says how a chord is priced: as it is
    ("chord"), as 1 − cos ("cosine"), or as kilometres of arc ("haversine"). Each rises with the
    chord, so the nearest centre is always the Euclidean one.
    """

    p: float
    squared: bool = False
    sphere: str | None = None

    @staticmethod
    def parse(metric: str | float) -> Metric:
        """Reads a name or a number p. Command lines and MLlib params give the number as text."""
        p = math.nan
        if isinstance(metric, str):
            if metric.lower() in _NAMED:
                return _NAMED[metric.lower()]
            with suppress(ValueError):
                p = float(metric)
        elif is_real(metric):
            p = float(metric)
        if not p >= 1:
            raise CoresetError(
                f"Unknown metric {metric!r}. Use 'euclidean', 'manhattan', 'sqeuclidean', "
                "'cosine', 'haversine' or a number p >= 1."
            )
        return Metric(p)

    @property
    def name(self) -> str | float:
        """The usual name if there is one, and otherwise p."""
        plain = replace(self, sphere=None) if self.sphere == "chord" else self
        return next((name for name, known in _NAMED.items() if known == plain), self.p)

    def of_squares(self, squares: Floats) -> Floats:
        """The distances that go with squared Euclidean ones, which it overwrites. For p = 2."""
        if self.sphere == "cosine":
            return np.multiply(squares, 0.5, out=squares)
        if self.squared:
            return squares
        chords = np.sqrt(squares, out=squares)
        if self.sphere == "haversine":
            return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1))
        return chords

    def chord(self, length: float) -> float:
        """A length in the user's units, as one between vectors. Only kilometres differ."""
        if self.sphere != "haversine":
            return length
        return 2 * math.sin(min(length / EARTH_RADIUS, math.pi) / 2)

    def between(self, points: Rows, others: Rows) -> Floats:
        """The distance from each point to the other in its row, or to a single other."""
        offsets = np.subtract(points, others, dtype=np.float64)
        if self.sphere == "haversine":  # a chord alone is too blunt near the antipode
            chords, across = EUCLIDEAN.lengths(offsets), EUCLIDEAN.lengths(points + others)
            return 2 * EARTH_RADIUS * np.arctan2(chords, across)
        return self.lengths(offsets)

    def lengths(self, offsets: Floats, axis: int = 1) -> Floats:
        """The length of each row of a matrix, or of each column."""
        if self.p == 2:
            return self.of_squares(np.einsum("ij,ij->i" if axis else "ij,ij->j", offsets, offsets))
        sizes = np.abs(offsets)
        if self.p == 1:
            return sizes.sum(axis)
        largest = sizes.max(axis)
        if self.p == math.inf:
            return largest
        # Powers of numbers up to 1 cannot overflow, whatever p and the data's scale.
        sizes /= np.expand_dims(np.where(largest > 0, largest, 1), axis)
        return largest * _powers(sizes, self.p).sum(axis) ** (1 / self.p)


def length(values: Floats) -> float:
    """The root of the sum of squares, which need not fit in a float themselves."""
    unit = float(np.abs(values).max(initial=0))
    return unit * float(np.linalg.norm(values / unit)) if 0 < unit < math.inf else unit


def _powers(values: Floats, p: float) -> Floats:
    """`values ** p`. For the usual p, products and a square root are several times as fast."""
    if p > 8 or 2 * p % 1:
        return values**p
    powers = values * np.sqrt(values) if p % 1 else values.copy()
    for _ in range(int(p) - 1):
        powers *= values
    return powers


EUCLIDEAN = Metric(2.0)
SQUARED = Metric(2.0, squared=True)
_NAMED = {
    "euclidean": EUCLIDEAN,
    "manhattan": Metric(1.0),
    "sqeuclidean": SQUARED,
    "cosine": Metric(2.0, squared=True, sphere="cosine"),
    "haversine": Metric(2.0, sphere="haversine"),
}


class Ruler:
    """Measures from fixed points to any centres.

    Euclidean distances come from one matrix product, taken about an origin among `landmarks`.
    The few that cancellation would spoil are measured again directly, so a point is at exactly 0
    from itself, and every distance has about eight good digits at any offset.
    """

    def __init__(self, points: Floats, metric: Metric, landmarks: Floats | None = None) -> None:
        self.points, self.metric = points, metric
        if metric.p == 2:
            self._origin = middle(points if landmarks is None else landmarks)
            self._lifted = np.ones((len(points), points.shape[1] + 2))
            shifted = np.subtract(points, self._origin, out=self._lifted[:, :-2])
            self._lifted[:, -1] = np.einsum("ij,ij->i", shifted, shifted)
            self._doubt = self._lifted[:, -1] * _CANCELLATION

    def table(self, centers: Floats) -> Floats:
        """Every distance, one row a centre."""
        if self.metric.p != 2:
            step = _BLOCK // self.points.shape[1] + 1
            blocks = np.split(self.points, range(step, len(self.points), step))
            return np.hstack([self._direct(block, centers) for block in blocks])
        squares = np.empty((len(centers), len(self.points)))
        multiply(self._lifted, self._lift(centers), out=squares.T)
        which, rows = np.divmod(np.flatnonzero(squares <= self._doubt), len(self.points))
        squares[which, rows] = paired(self.points, rows, centers, which, SQUARED)
        return self.metric.of_squares(squares)

    def nearest(
        self, centers: Floats, rows: Ints | None = None, barred: Ints | None = None
    ) -> tuple[Floats, Ints]:
        """The distance to, and the number of, the nearest centre of each of `rows`.

        `barred` names one centre for each of them to leave out, which finds runners-up.
        """
        count = len(self.points if rows is None else rows)
        distances, owners = np.empty(count), np.empty(count, np.int64)
        euclidean = self.metric.p == 2
        lifted = self._lift(centers) if euclidean else centers
        step = max(_BLOCK // (len(centers) if euclidean else max(centers.shape)), 256)
        for start in range(0, count, step):
            part = slice(start, start + step)
            block = part if rows is None else rows[part]
            if euclidean:
                table = multiply(self._lifted[block], lifted)
            else:
                table = self._direct(self.points[block], centers).T
            lines = np.arange(len(table))
            if barred is not None:
                table[lines, barred[part]] = np.inf
            closest = table.argmin(axis=1)
            least = table[lines, closest]
            if euclidean and len(unsure := (least <= self._doubt[block]).nonzero()[0]):
                close = table[unsure]
                line, which = (close <= 2 * self._doubt[block][unsure, None]).nonzero()
                points = start + unsure[line] if rows is None else rows[part][unsure[line]]
                close[line, which] = paired(self.points, points, centers, which, SQUARED)
                closest[unsure], least[unsure] = close.argmin(axis=1), close.min(axis=1)
            distances[part], owners[part] = least, closest
        return self.metric.of_squares(distances) if euclidean else distances, owners

    def _lift(self, centers: Floats) -> Floats:
        """Columns whose products with the lifted points are squared distances."""
        shifted = centers - self._origin
        lifted = np.ones((centers.shape[1] + 2, len(centers)))
        lifted[:-2] = -2 * shifted.T
        lifted[-2] = np.einsum("ij,ij->i", shifted, shifted)
        return lifted

    def _direct(self, points: Floats, centers: Floats) -> Floats:
        columns = np.ascontiguousarray(points.T)  # NumPy is slow along short rows
        return np.array([self.metric.lengths(columns - c[:, None], axis=0) for c in centers])


def paired(points: Rows, rows: Ints, centers: Floats, owners: Ints, metric: Metric) -> Floats:
    """The distance from each `points[rows[i]]` to `centers[owners[i]]`, measured directly."""
    distances = np.empty(len(rows))
    step = _BLOCK // points.shape[1] + 1
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        distances[part] = metric.between(points.take(rows[part], 0), centers.take(owners[part], 0))
    return distances


def handicaps(k: int) -> Floats:
    """Factors for the scores of k centres, by which a tie goes to the lower number.

    They lie just beyond rounding, which would otherwise decide, and differently on each engine.
    """
    return 1 + 2.0**-44 * np.arange(k)


class Search:
    """Finds, for any points, the nearest of fixed centres.

    Float32 products settle most points, and the near ties that they leave are measured again.
    """

    def __init__(self, centers: Rows, metric: Metric) -> None:
        self.centers, self.metric = np.asarray(centers, np.float64), metric
        self._screen = Screen(self.centers) if metric.p == 2 else None

    def owners(self, points: Rows) -> Ints:
        """The number of each point's nearest centre."""
        if self._screen is None:
            owners, unsure = np.empty(len(points), np.int64), np.arange(len(points))
        else:
            owners, flags = self._screen.owners(points)
            unsure = flags.nonzero()[0]
        step = max(2 * _BLOCK // max(self.centers.shape), 256)
        for start in range(0, len(unsure), step):
            rows = unsure[start : start + step]
            owners[rows] = self._settled(np.asarray(points[rows], np.float64))
        return owners

    def _settled(self, points: Floats) -> Ints:
        metric = SQUARED if self.metric.p == 2 else self.metric
        scores = Ruler(points, metric, self.centers).table(self.centers)
        if metric.p == 2:
            close = scores <= scores.min(axis=0) * (1 + DOUBT)
            which, rows = (close & (close.sum(axis=0) > 1)).nonzero()
            scores[which, rows] = paired(points, rows, self.centers, which, metric)
        scores *= handicaps(len(scores))[:, None]
        return scores.argmin(axis=0)

    def nearest(self, points: Rows) -> tuple[Floats, Ints]:
        """Each point's distance to its nearest centre, at full precision, and `owners`."""
        owners, distances = self.owners(points), np.empty(len(points))
        step = _BLOCK // points.shape[1] + 1
        for start in range(0, len(points), step):
            part = slice(start, start + step)
            distances[part] = self.metric.between(points[part], self.centers.take(owners[part], 0))
        return distances, owners


def nearest(
    points: Rows, centers: Floats, metric: Metric | str | float = "euclidean"
) -> tuple[Floats, Ints]:
    """Each point's distance to its nearest centre, at full precision, and that centre's number.

    Both are vectors that a space has embedded. `Space.nearest` takes the user's units.
    """
    measure = metric if isinstance(metric, Metric) else Metric.parse(metric)
    return Search(centers, measure).nearest(points)
