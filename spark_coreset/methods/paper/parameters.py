"""The sizes that the paper's theorems ask for. Only the offline coresets sample by them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

from spark_coreset.errors import CoresetError
from spark_coreset.support.arguments import as_count


@dataclass(frozen=True)
class Parameters:
    """The paper's parameters for k centres in [Δ]^d. Constants that it leaves open are taken as 1.

    Args:
        dim: d.
        k: The number of centres.
        delta: Δ, which is rounded up to a power of two.
        epsilon: ε, the relative error, below 1/2.
        rho: ρ, the chance of failure, below 1/2.
        continuous: Whether centres may lie anywhere in [0, Δ]^d, as in section 6.
        p: The ℓp distance of section 6. A cell's diameter is then d^(1/p) times its width, not √d.

    Raises:
        CoresetError: If an argument is out of its range.
    """

    dim: int
    k: int
    delta: int
    epsilon: float
    rho: float
    continuous: bool = False
    p: float = 2

    def __post_init__(self) -> None:
        for name in ("dim", "k", "delta"):
            object.__setattr__(self, name, as_count(getattr(self, name), name))
        for name in ("epsilon", "rho"):
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0 < float(value) < 0.5:
                raise CoresetError(f"{name} is {value!r:.60}. Pass a number between 0 and 0.5.")
        if not isinstance(self.p, Real) or not self.p >= 1:
            raise CoresetError(f"p is {self.p!r:.60}. Pass a number of at least 1.")

    @property
    def depth(self) -> int:
        """L = ⌈log₂ Δ⌉."""
        return max((self.delta - 1).bit_length(), 1)

    @property
    def guesses(self) -> int:
        """|O|, the powers of two up to √d·Δ^(d+1)."""
        return 1 + math.ceil(math.log2(self.dim) / self.p) + self.depth * (self.dim + 1)

    @property
    def kset_size(self) -> float:
        """K, in Algorithm 1."""
        sampled = 24 * self.dim**4 * (self.depth + 1) ** 3 * self.k / self._square
        return self.heavy_cells + sampled * math.log(1 / self.rho)

    @property
    def heavy_cells(self) -> float:
        """k′, in Algorithm 2."""
        return (math.e + 2) * (self.depth + 1) * self.k / self.rho

    @property
    def hitter_epsilon(self) -> float:
        """ε′, in Algorithm 1."""
        spread = 8 * (2 + math.e) ** 2 * self.k * self.dim**3 * (self.depth + 1) ** 3
        return math.sqrt(self._square * self.rho / spread)

    @property
    def positive_heavy_cells(self) -> float:
        """k′, the top cells that Algorithm 6 takes as heavy at each level."""
        return (math.e + 4) * (self.depth + 1) * self.k / self.rho

    @property
    def positive_hitter_epsilon(self) -> float:
        """ε′, in Algorithm 6."""
        return math.sqrt(self._square * self.rho / (self.k * (self.dim * self.depth) ** 3))

    @property
    def offline_size(self) -> float:
        """The points of section 3.2's coreset, from Theorem 3.3."""
        return self._sampled_points * math.log(1 / self.rho) + self.k * self.depth**2 / self.rho

    @property
    def signed_size(self) -> float:
        """The points of Algorithm 1's coreset, from Theorem 3.6."""
        return self._sampled_points + self.k * self.depth**2 / self.rho

    @property
    def positive_size(self) -> float:
        """The points of Algorithm 6's coreset, from Theorem 4.3. The bound is the same as α."""
        return self.alpha

    @property
    def alpha(self) -> float:
        """α, the cells that each SparseCells takes in Algorithm 6."""
        d, k, depth, rho = self.dim, self.k, self.depth, self.rho
        return d**3 * depth**4 * k / self._square * (d + math.log(k * depth / rho) / rho)

    @property
    def beta(self) -> float:
        """β, the most points in a sparse cell in Algorithm 6."""
        d, k, depth, rho = self.dim, self.k, self.depth, self.rho
        logs = math.log(k * depth / rho) + rho / (k * depth) * math.log(depth / rho)
        return d**3 * depth**2 / self._square * (rho * d + logs)

    @property
    def signed_bits(self) -> float:
        """The space of Algorithm 1, from Theorem 3.6."""
        d, depth, rho, square = self.dim, self.depth, self.rho, self._square
        ksets = ((d * depth) ** 7 / square + d**3 * depth**5 / rho) * self._log_size
        return self.k * (ksets + d**5 * depth**6 / (square * rho))

    @property
    def positive_bits(self) -> float:
        """The space of Algorithm 6, from Theorem 4.3."""
        d, depth, rho, logs = self.dim, self.depth, self.rho, self._log_size**2
        factor = (d * depth) ** 7 * self.k / self._square
        return factor * (rho * d * depth + depth / rho * logs) * logs

    def signed_chance(self, level: int, guess: float) -> float:
        """π_i(o) in Algorithm 1. The guess o of OPT is in grid steps.

        Args:
            level: i, from 0 to L.
            guess: o, a cost in grid steps.

        Returns:
            The chance that a point is sampled at that level.
        """
        return self._chance(3 * self._sampling_factor, level, guess)

    def offline_chance(self, level: int, guess: float) -> float:
        """π_i in equation 5, where o is the bi-criterion solution's cost.

        Args:
            level: i, from 0 to L.
            guess: o, a cost in grid steps.

        Returns:
            The chance that a point is sampled at that level.
        """
        return self._chance(200 * self._sampling_factor, level, guess)

    def positive_chance(self, level: int, guess: float) -> float:
        """π_i(o) in Algorithm 6.

        Args:
            level: i, from 0 to L.
            guess: o, a cost in grid steps.

        Returns:
            The chance that a point is sampled at that level.
        """
        k, depth, rho = self.k, self.depth, self.rho
        for_costs = depth**2 * (math.log(2 * depth / rho) + self._log_solutions)
        for_counts = k * depth**3 / rho * math.log(30 * k * depth**2 / rho**2)
        return self._chance(for_costs + for_counts, level, guess)

    def _chance(self, factor: float, level: int, guess: float) -> float:
        wanted = factor * self.dim**2 * 2.0 ** (self.depth - level) / self._square
        return wanted / max(guess, wanted)

    @property
    def _square(self) -> float:
        """ε², less what ℓp adds: every bound has a cell's squared diameter over ε² in it."""
        return float(self.epsilon**2 * self.dim ** (1 - 2 / self.p))

    @property
    def _sampled_points(self) -> float:
        return (self.dim * self.depth) ** 4 * self.k / self._square

    @property
    def _sampling_factor(self) -> float:
        levels = self.depth + 1
        return levels**2 * (math.log(2 * levels / self.rho) + self._log_solutions)

    @property
    def _log_solutions(self) -> float:
        """ln Δ^(kd), or section 6's ln (Δ/ε)^(kd)."""
        side = 2**self.depth / (self.epsilon if self.continuous else 1)
        return self.k * self.dim * math.log(side)

    @property
    def _log_size(self) -> float:
        return math.log(self.dim * self.k * self.depth / (self.rho * self.epsilon))
