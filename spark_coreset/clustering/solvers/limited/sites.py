"""Chooses k of some sites under bounds, by swapping one site for another while that helps.

Any prices give a lower bound on a swap's cost. That rules most swaps out, and orders the rest,
which are then judged by a transport.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.clustering.solvers.limited.bounds import Bounds
from spark_coreset.clustering.solvers.limited.demand import Demand
from spark_coreset.clustering.solvers.limited.transport import Transport
from spark_coreset.spaces.metrics import Ruler
from spark_coreset.support.arrays import Floats, Ints

#: The search's budget, in transports times centres, and the most transports that it buys.
_EFFORT, _MOST_TRANSPORTS = 4500, 700
#: The sites offered in one round, and those around each centre that may stand in for it.
_OFFERS, _NEAR = 150, 24
_MOST_STEPS, _MOST_SHAKES = 8, 12
_WORTHWHILE = 1e-6


def limited_sites(
    demand: Demand, sites: Floats, bounds: Bounds, starts: list[Ints], fixed: int, seed: int
) -> Ints:
    """The numbers of k distinct `sites`, from the best of `starts`, whose first `fixed` stay.

    `bounds` has an entry for each site, and the k roomiest must be able to hold the demand.
    """
    rng, k = np.random.default_rng(seed), len(starts[0])
    if k == fixed:
        return starts[0]
    whole = _Search(demand, sites, bounds, fixed, rng)
    best = min((whole.settled(whole.roomy(start)) for start in starts), key=_cost)
    sample = _Search(demand.sample(sites[best.chosen], rng), sites, bounds, fixed, rng)
    found = sample.searched(best.chosen)
    return min(best, whole.settled(found.chosen), key=_cost).chosen


@dataclass(frozen=True, eq=False)
class _Choice:
    chosen: Ints
    transport: Transport


def _cost(choice: _Choice) -> float:
    return choice.transport.cost


class _Search:
    def __init__(
        self, demand: Demand, sites: Floats, bounds: Bounds, fixed: int, rng: np.random.Generator
    ) -> None:
        self.demand, self.sites, self.fixed, self.rng = demand, sites, fixed, rng
        self.total = demand.weights.sum()
        self.bounds = Bounds(bounds.least, np.minimum(bounds.most, self.total))
        self.around, self.transports = Ruler(sites, demand.ruler.metric), 0

    def roomy(self, chosen: Ints) -> Ints:
        """`chosen`, with the smallest sites given up for the largest until the demand fits."""
        chosen, most = chosen.copy(), self.bounds.most
        for site in np.argsort(-most, kind="stable"):
            smallest = self.fixed + most[chosen[self.fixed :]].argmin()
            if self._holds(chosen) or most[site] <= most[chosen[smallest]]:
                break
            if site not in chosen:
                chosen[smallest] = site
        return chosen

    def settled(self, chosen: Ints) -> _Choice:
        """Moves every centre to the best site near it that has room, while that helps."""
        best = self._measured(chosen)
        for _ in range(_MOST_STEPS):
            chosen, transport = best.chosen.copy(), best.transport
            for place in range(self.fixed, len(chosen)):
                own, amounts = transport.points[place], transport.amounts[place]
                near = self._near(chosen[place], _NEAR)
                near = near[self.bounds.most[near] >= self.bounds.most[chosen[place]]]
                near = np.append(chosen[place], np.setdiff1d(near, chosen))
                if len(own):
                    ruler = Ruler(self.demand.ruler.points[own], self.around.metric)
                    chosen[place] = near[(ruler.table(self.sites[near]) @ amounts).argmin()]
            trial = self._measured(chosen, transport.prices)
            if not _cost(trial) < _cost(best) * (1 - _WORTHWHILE):
                break
            best = trial
        return best

    def searched(self, chosen: Ints) -> _Choice:
        """Descends by swaps, and again after a few random ones, until the budget is spent."""
        budget = min(_EFFORT // len(chosen), _MOST_TRANSPORTS)
        best = self._descended(self._measured(chosen), budget)
        for _ in range(_MOST_SHAKES):
            if self.transports >= budget:
                break
            chosen = best.chosen.copy()
            others = self.rng.permutation(np.setdiff1d(np.arange(len(self.sites)), chosen))
            places = self.fixed + self.rng.permutation(len(chosen) - self.fixed)
            count = min(2 + len(places) // 4, len(places), len(others))
            chosen[places[:count]] = others[:count]
            best = min(best, self._descended(self.settled(self.roomy(chosen)), budget), key=_cost)
        return best

    def _descended(self, best: _Choice, budget: int) -> _Choice:
        while self.transports < budget:
            before, offers, failures = best, self._offers(best.chosen), 0
            floors, prices = self._floors(best, offers)
            for swap in floors.argsort(axis=None, kind="stable"):
                offer, place = divmod(swap, len(best.chosen))
                rival = _cost(best) * (1 - _WORTHWHILE)
                # Once a swap is made, the floors are only hints, and are soon worth renewing.
                patience = 4 * len(best.chosen) + 10 if best is before else 4
                if floors[offer, place] >= rival or failures > patience:
                    break
                if best.chosen[place] != before.chosen[place] or offers[offer] in best.chosen:
                    continue
                chosen, guess = best.chosen.copy(), best.transport.prices
                chosen[place], guess[place] = offers[offer], prices[offer, place]
                if self._holds(chosen):
                    trial = self._measured(chosen, guess, rival)
                    best, failures = (trial, 0) if _cost(trial) < rival else (best, failures + 1)
            if best is before:
                break
        return best

    def _offers(self, chosen: Ints) -> Ints:
        """Every other site if they are few. Otherwise some near each centre, and some at random."""
        others = np.setdiff1d(np.arange(len(self.sites)), chosen)
        if len(others) <= _OFFERS:
            return others
        near = [self._near(site, _OFFERS // 2 // len(chosen) + 2) for site in chosen[self.fixed :]]
        drawn = self.rng.choice(others, _OFFERS // 2, replace=False)
        return np.setdiff1d(np.concatenate([*near, drawn]), chosen)

    def _floors(self, choice: _Choice, offers: Ints) -> tuple[Floats, Floats]:
        """A lower bound for each offer in each place, and the offer's price that gives it."""
        prices, weights = choice.transport.prices, self.demand.weights
        k, scores = len(prices), choice.transport.table + prices
        weights_at = (scores.argmin(axis=1)[:, None] == np.arange(k)) * weights[:, None]
        first, second = np.sort(np.c_[scores, np.full(len(scores), np.inf)], axis=1)[:, :2].T
        held, offered = self.bounds[choice.chosen], self.bounds[offers]
        rents = prices * np.where(prices > 0, held.most, held.least)
        lines = self.demand.ruler.table(self.sites[offers])
        floors, best_prices = np.full((len(offers), k), -np.inf), np.zeros((len(offers), k))
        scale = max(np.abs(prices).max(), _cost(choice) / self.total)
        shares = np.array([0, 0.1, 0.25, 0.5, 0.8, 1.2, 2])
        for price in scale * np.unique([shares, -shares if held.least.any() else shares]):
            orphaned = np.minimum(lines + price, second)
            joined = np.minimum(orphaned, first)
            own_rents = price * (offered.most if price > 0 else offered.least)
            duals = (joined @ weights - own_rents)[:, None] + (orphaned - joined) @ weights_at
            duals -= rents.sum() - rents
            best_prices[duals > floors] = price
            np.maximum(floors, duals, out=floors)
        floors[:, : self.fixed] = np.inf
        return floors, best_prices

    def _near(self, site: int, count: int) -> Ints:
        distances = self.around.table(self.sites[site, None])[0]
        return distances.argpartition(min(count, len(distances)) - 1)[:count]

    def _holds(self, chosen: Ints) -> bool:
        return self.bounds[chosen].can_hold(self.total)

    def _measured(
        self, chosen: Ints, prices: Floats | None = None, rival: float = np.inf
    ) -> _Choice:
        self.transports += 1
        bounds = self.bounds[chosen].eased(self.total)
        return _Choice(chosen, self.demand.transport(self.sites[chosen], bounds, prices, rival))
