"""How far the error lies above its tangent at least, as a sum of terms that each depend on one region's candidates.

The standard deviation of a'x under the gain matrix G is, for any m > 0, the maximum over u of

    3 (m / 4)^(1/3) (a'u)^(2/3) - m u'G u.

Any u gives a lower bound, and holding it at u = Z a for the fractions w gives the tangent there. Here u also moves
inside each region, as suits that region's candidates. A row that k regions share counts k times in each, since
the square of a sum of k terms is at most k times the sum of their squares. The regions' gains then add up.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from moopmu.arrays import Bools, Floats, Ints
from moopmu.estimation.covariance import Covariance, LinearModel, polar_voltages
from moopmu.estimation.measurement_rows import ALWAYS
from moopmu.estimation.regions import Region, entries_of, incidence, membership
from moopmu.linalg.aligned_arrays import padded
from moopmu.linalg.compiling import helper, kernel
from moopmu.linalg.pattern import BlockRows
from moopmu.linalg.selected_inverse import add_weights, new_roots, spread_weights

# Of a region's gain matrix at w, added to every choice's. That only lowers the excess, and it bounds the rounding.
RIDGE = 1e-4
SUM_ROUNDING = 10 * np.finfo(float).eps  # of the sizes of a sum's terms
NO_RANK = 1e-12  # an eigenvalue of a matrix with a unit diagonal; leaving it out lowers the excess too
NEWTON_STEPS, NEWTON_TOLERANCE = 60, 1e-3  # any step gives a bound, and the loss is of second order


class RegionalExcess:
    def __init__(
        self,
        system: LinearModel,
        regions: list[Region],
        fractions: Floats,
        weights_of: Callable[[Covariance], Floats],
    ) -> None:
        """`weights_of` gives the error's derivatives by the voltages' variances."""
        columns = len(system.network.truth)
        # With each region's reach in one front, the selected inverse holds all that it needs.
        reach = membership([region.reach for region in regions], columns)
        self.system = system = LinearModel(system.network, system.measurements, system.frames, reach, ())
        self.fractions = fractions
        self.roots = new_roots(system.pattern)
        covariance = system.covariance(fractions, roots=self.roots)
        self.regions = [] if covariance is None else regions  # barely regular, and not in this order
        if covariance is None:
            return
        self.voltages = system.outputs[polar_voltages]
        self.variances = covariance.variances(polar_voltages)
        self.weights = np.ascontiguousarray(weights_of(covariance))
        add_weights(system.pattern, self.roots, self.voltages, self.weights)
        spread_weights(system.pattern, self.roots)

        self.reach = reach[:, system.order].sorted_indices()
        self.inside = membership([region.unknowns for region in regions], columns)[:, system.order]
        self.inside.sort_indices()
        self.rows = (self.inside @ incidence(system.model.jacobian, len(system.order)).T).tocsr()
        self.outputs = (self.inside @ incidence(self.voltages.rows, len(system.order)).T).tocsr()
        self.sharing = np.bincount(self.rows.indices, minlength=len(system.model.candidate))
        jacobian = system.model.jacobian
        self.stiffness = np.sqrt(
            np.bincount(jacobian.node, (jacobian.blocks.reshape(-1, 4) ** 2).sum(axis=1))
        )
        """By unknown: the length of its columns, with every candidate."""

    def table(self, at: int, possible: Bools) -> Floats:
        """For that region, by choice: bit i says whether it has its i-th candidate. Infinite if not `possible`."""
        model = self.system.model
        candidates = np.array(sorted(self.regions[at].candidates))
        rows, outputs = entries_of(self.rows, at), entries_of(self.outputs, at)
        inside, reach = entries_of(self.inside, at), entries_of(self.reach, at)
        owner = model.candidate[rows].repeat(2)
        present = np.where(owner >= 0, self.fractions[np.maximum(owner, 0)], owner == ALWAYS)
        switched = np.isin(owner, candidates)
        sharing = self.sharing[rows].repeat(2)

        # In coordinates where the region's gain matrix at w is the identity.
        local = _dense(model.jacobian, rows, inside)
        weighted = local * np.sqrt(present * sharing)[:, None]
        upper = np.linalg.qr(weighted[np.argsort(-np.abs(weighted).max(axis=1), kind="stable")], mode="r")
        local = solve_triangular(upper, local.T, trans="T")
        targets = solve_triangular(upper, _dense(self.voltages.rows, outputs, inside).T, trans="T")

        root, sensitivity = self._root(reach)
        readings = _dense(model.jacobian, rows[switched[::2]], reach) @ root
        covariances = readings @ (_dense(self.voltages.rows, outputs, reach) @ root).T
        responses = np.hstack([covariances, _square_root(readings @ sensitivity @ readings.T)])

        size, count = targets.shape
        fixed = (local * (present * sharing * ~switched)) @ local.T + RIDGE * np.eye(size)
        owns = owner[switched] == candidates[:, None]
        own_rows = local[:, switched] * owns[:, None, :]
        pulls = own_rows @ responses
        gains = (own_rows * sharing[switched]) @ local[:, switched].T
        terms = np.concatenate([gains, np.zeros((len(candidates), size, count)), pulls], axis=2)
        none = np.hstack([fixed, targets, -np.tensordot(self.fractions[candidates], pulls, 1)])
        table = np.empty(len(possible))
        variances, weights = self.variances[outputs].ravel(), self.weights[outputs].ravel()
        rounding = _rounding(self.stiffness[reach].repeat(2), root, sensitivity, len(readings))
        _tabulate(none, np.ascontiguousarray(terms), variances, weights, rounding, possible, table)
        return table

    def _root(self, unknowns: Ints) -> tuple[Floats, Floats]:
        """The `Roots`' rows of T for these unknowns, and N, in a front that holds them all."""
        pattern = self.system.pattern
        front = int(np.searchsorted(pattern.front_start, unknowns[0], side="right")) - 1
        width = int(pattern.width[front])
        first = int(pattern.factor_start[pattern.front_start[front]])
        place = np.searchsorted(pattern.factor_node[first : first + width // 2], unknowns)
        start = int(self.roots.square_at[front])
        basis, weighted = (
            array[start : start + width * padded(width)].reshape(width, -1)[:, :width]
            for array in (self.roots.basis, self.roots.weighted)
        )
        return basis[(2 * place[:, None] + (0, 1)).ravel()], weighted


def _dense(matrix: BlockRows, pairs: Ints, unknowns: Ints) -> Floats:
    """Those pairs of rows, over those rising unknowns."""
    first = matrix.start[pairs].astype(np.int64)
    lengths = matrix.start[pairs + 1] - first
    pair = np.arange(len(pairs)).repeat(lengths)
    entry = np.arange(len(pair)) + (first + lengths - np.cumsum(lengths))[pair]
    place = np.minimum(np.searchsorted(unknowns, matrix.node[entry]), len(unknowns) - 1)
    kept = unknowns[place] == matrix.node[entry]
    dense = np.zeros((len(pairs), 2, len(unknowns), 2))
    dense[pair[kept], :, place[kept], :] = matrix.blocks.reshape(-1, 2, 2)[entry[kept]]
    return dense.reshape(2 * len(pairs), 2 * len(unknowns))


def _rounding(stiffness: Floats, root: Floats, sensitivity: Floats, rows: int) -> tuple[float, float]:
    """What rounding in that many rows' readings, and in their products, can add up to in a table's sum of squares.

    The row of a short line or a zero injection is a difference of nearly equal terms, and its rounding spreads to
    the rows around it. A choice that drops such a row may leave only the ridge to hold that.
    """
    leverage = float(sensitivity.trace()) / RIDGE
    cancelled = SUM_ROUNDING * float(np.linalg.norm(stiffness[:, None] * root))
    return leverage * cancelled**2, leverage * SUM_ROUNDING * rows


def _square_root(matrix: Floats) -> Floats:
    """L with L L' = `matrix`, and as few columns as its rank. Scaled first, since its rows differ widely in size."""
    scale = np.sqrt(np.maximum(matrix.diagonal(), 0))
    inverse = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    values, vectors = np.linalg.eigh(matrix * np.outer(inverse, inverse))
    return np.asarray(scale[:, None] * vectors[:, values > NO_RANK] * np.sqrt(values[values > NO_RANK]))


@helper
def _own_voltage(pull: float, freedom: float) -> float:
    """What a voltage inside the region adds, since a'u moves too. All three are in shares of its variance."""
    rest = 1.0 - pull - freedom
    step = 1.0  # the best has step^3 (rest + freedom step) = 1, which Newton's method nears from above
    for _ in range(NEWTON_STEPS):
        miss = step**3 * (rest + freedom * step) - 1.0
        if miss < -NEWTON_TOLERANCE and rest + freedom * step < 0.5:
            step *= 2.0
            continue
        step -= miss / (step * step * (3.0 * rest + 4.0 * freedom * step))
        if abs(miss) < NEWTON_TOLERANCE:
            break
    moved = abs(rest + freedom * step)
    return float(2.0 * pull + freedom * (1.0 - step * step) + 3.0 * (moved ** (2 / 3) - 1.0))


@kernel
def _tabulate(
    none: Floats,
    terms: Floats,
    variances: Floats,
    weights: Floats,
    rounding: tuple[float, float],
    possible: Bools,
    table: Floats,
) -> None:
    """A choice's matrix is `none` plus the `terms` of its candidates.

    Its columns are the gain matrix, each voltage's row a, the change in G times each voltage's u, and that times
    a square root of the weighted sum of u u' over all voltages.
    """
    bits, size, width = terms.shape
    count = len(variances)
    # Partial sums from the highest bit down: taking a stiff term off again would leave its rounding behind.
    sums = np.empty((bits + 1, size * width))
    flat = terms.reshape(bits, size * width)
    work = np.empty((size, width))
    squares, products = np.empty(width), np.empty(count)
    for entry in range(size * width):
        sums[0, entry] = none.flat[entry]
    depth = 0
    for choice in range(len(table)):
        if choice:
            bit = 0
            while not choice >> bit & 1:
                bit += 1
            depth += 1 - bit
            for entry in range(size * width):
                sums[depth, entry] = sums[depth - 1, entry] + flat[bit, entry]
        if not possible[choice]:
            table[choice] = np.inf
            continue
        for row in range(size):
            for column in range(width):
                work[row, column] = sums[depth, row * width + column]
        squares[:] = 0.0
        products[:] = 0.0
        for row in range(size):
            pivot = work[row]
            inverse = 1.0 / pivot[row] if pivot[row] > 0.5 * RIDGE else np.nan
            for below in range(row + 1, size):
                factor, target = pivot[below] * inverse, work[below]
                for column in range(width):
                    target[column] -= factor * pivot[column]
            for column in range(width):
                squares[column] += inverse * pivot[column] * pivot[column]
            for own in range(count):
                products[own] += inverse * pivot[size + own] * pivot[size + count + own]
        total = 0.0
        for column in range(size + 2 * count, width):
            total += squares[column]
        total -= 2.0 * np.sqrt(rounding[0] * total) + rounding[0] + rounding[1]
        for own in range(count):
            if weights[own]:
                variance = variances[own]
                added = _own_voltage(products[own] / variance, squares[size + own] / variance)
                total += weights[own] * variance * added
        table[choice] = total if 0.0 < total < np.inf else 0.0  # the tangent itself always holds
