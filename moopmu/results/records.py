"""What the verbs answer, in the user's labels. Each field is a key of the result's JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import ConfigDict, Field

from moopmu.arrays import Floats
from moopmu.criteria import CRITERIA
from moopmu.criteria.base import Criterion
from moopmu.grid import Label
from moopmu.observability.explanation import WAYS, Way

Number = Annotated[float, Field(ge=-1e100, le=1e100)]
Size = Annotated[float, Field(ge=0, le=1e100)]
WAY_LETTERS = {way: way[0] for way in WAYS}
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0, le=10**15)]


class Record:
    __pydantic_config__ = ConfigDict(allow_inf_nan=False)


@dataclass(frozen=True, kw_only=True)
class Branch(Record):
    bus: Label | None
    to_bus: Label | None
    """None where the branch ends at no bus, as at a transformer's star point."""
    circuit: str


@dataclass(frozen=True, kw_only=True)
class Placement(Record):
    """One set of PMUs. The figures on accuracy are None where it is not known, or the gain is singular."""

    pmus: list[Label]
    count: Count
    cost: Size
    redundancy: Count
    """Direct sightings summed over the buses."""
    seen_once: Count
    """The number of buses that exactly one PMU sees."""
    channels: list[Branch] | None = field(default=None, repr=False)
    """Under a channel limit, the branch on each channel."""
    error: Number | None = None
    """The study's fitness: the mean over buses of |magnitude error| plus |angle error|."""
    magnitude_error_pu: Number | None = field(default=None, repr=False)
    angle_error_rad: Number | None = field(default=None, repr=False)
    closed_form_error: Size | None = field(default=None, repr=False)
    error_bound: Number | None = field(default=None, repr=False)
    """On a front: no valid placement of this cost or less has a smaller closed-form error."""
    value: Number | None = field(default=None, repr=False)
    """In a design or on a front: the closed form of the criterion that was minimised."""
    bound: Number | None = field(default=None, repr=False)
    """No valid placement within the same budget has a smaller value."""
    unaware_error: Size | None = field(default=None, repr=False)
    """Under tolerances: the closed-form error of an estimator that does not allow for them."""
    error_budget: dict[str, Share] | None = field(default=None, repr=False)
    """By source of error: its share of the variance."""
    quantities: dict[str, Size | None] | None = field(default=None, repr=False)
    """By name: the mean or the largest standard deviation of its members, in its unit."""
    values: dict[str, Number] | None = field(default=None, repr=False)
    """On a front with several objectives: each one's value, by name."""
    dominance_gap: Size | None = field(default=None, repr=False)
    """There: it exceeds no valid placement of this cost or less by a larger share in all objectives at once."""
    random_median: dict[str, Number] | None = field(default=None, repr=False)
    """For a front's pick: by objective, the median over random valid placements of its cost."""
    observed: Count | None = field(default=None, repr=False)
    """The number of buses, in the intact network."""
    failed_trials: Count = field(default=0, repr=False)
    """Trials of the fitness that did not converge, and are left out of it."""


@dataclass(frozen=True, kw_only=True)
class Measure(Record):
    """What a quantity's or an objective's name stands for."""

    name: str
    label: str
    unit: str
    bounded: bool = True
    more_is_better: bool = False

    @classmethod
    def of(cls, criterion: Criterion) -> "Measure":
        return cls(name=criterion.name, label=criterion.label, unit=criterion.unit)

    @property
    def sign(self) -> int:
        """The factor that makes less better, and that undoes it."""
        return -1 if self.more_is_better else 1

    @property
    def axis(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


@dataclass(frozen=True, kw_only=True)
class MeterRecord(Record):
    type: str
    bus: Label
    to_bus: Label | None = None
    circuit: str | None = None
    sigma: Size | None = None
    phases: list[Count] | None = None
    sigma_pu: list[Size] | None = None
    """From the network's own file, and absolute: one for a magnitude, or those of P and Q."""


@dataclass(frozen=True, kw_only=True)
class Network(Record):
    """Enough of the network to draw it without its file."""

    name: str
    buses: list[Label]
    inner_nodes: Count
    """Nodes that are no bus. In `branches` they are numbered on from the last bus."""
    branches: list[tuple[Count, Count]]
    """Positions in `buses`."""
    coordinates: list[tuple[Number, Number]] | None
    slack: list[Label]
    zero_injection: list[Label]
    existing: list[Label]
    meters: list[MeterRecord]
    nodes: Count | None = None
    """The number of complex voltages. A three-phase bus has three."""
    kv: list[Size | None] | None = None
    """By bus: the nominal voltage, where the source gives any."""

    def __post_init__(self) -> None:
        nodes = len(self.buses) + self.inner_nodes
        if not self.buses or self.inner_nodes > 2 * len(self.branches):
            raise ValueError("its buses and nodes do not fit its branches")
        if any(max(ends) >= nodes for ends in self.branches):
            raise ValueError("a branch ends at a bus that is not listed")
        if self.coordinates is not None and len(self.coordinates) != len(self.buses):
            raise ValueError("there are not as many coordinates as buses")
        if self.kv is not None and len(self.kv) != len(self.buses):
            raise ValueError("there are not as many voltage levels as buses")
        metered = [bus for meter in self.meters for bus in (meter.bus, meter.to_bus) if bus is not None]
        self.check_buses([*self.slack, *self.zero_injection, *self.existing, *metered])

    def check_buses(self, labels: list[Label]) -> None:
        for label in set(labels).difference(self.buses):
            raise ValueError(f"bus {label} is not in the network")


@dataclass(frozen=True, kw_only=True)
class BusErrors(Record):
    """By bus: the mean absolute errors, by the closed form, in the network as given."""

    magnitude_error_pu: list[Size]
    angle_error_rad: list[Size]


@dataclass(frozen=True, kw_only=True)
class BusTable(Record):
    observed_by: Annotated[str, Field(pattern=f"^[{''.join(WAY_LETTERS.values())}]*$")]
    """One of `WAY_LETTERS` for each bus."""
    errors: BusErrors | None


@dataclass(frozen=True, kw_only=True)
class Result(Record):
    """What every saved answer holds."""

    kind: ClassVar[str]
    study: dict[str, Any] = field(repr=False)
    """Every key of the study, with its value."""
    seed: int = field(repr=False)
    network: Network = field(repr=False)
    warnings: list[str] = field(repr=False)
    """What may make the figures differ from what the user expects."""
    notes: list[str] = field(repr=False)
    by_bus: list[BusTable] = field(default_factory=list, repr=False)
    """For each of the result's placements."""
    today: BusErrors | None = field(default=None, repr=False)
    """With no new PMU."""
    measures: list[Measure] = field(default_factory=list, repr=False)
    """For the names in it that are not those of the error and the criteria."""

    def __post_init__(self) -> None:
        errors = [one for one in (self.today, *(table.errors for table in self.by_bus)) if one is not None]
        sizes = {len(table.observed_by) for table in self.by_bus} | {
            len(column) for one in errors for column in vars(one).values()
        }
        if sizes - {len(self.network.buses)} or len(self.by_bus) != len(self._placements):
            raise ValueError("by_bus does not fit the buses and the placements")
        self.network.check_buses([bus for placement in self._placements for bus in placement.pmus])
        named = {*self._names, *(name for one in self._placements for name in one.quantities or ())}
        for name in named.difference(CRITERIA, (one.name for one in self.measures)):
            raise ValueError(f"{name!r} is no known measure of accuracy")

    @property
    def _names(self) -> list[str]:
        """Of its objectives."""
        return [self.criterion] if isinstance(self, DesignRecord | DesignSweepRecord) else []

    def _measure(self, name: str) -> Measure:
        return next((one for one in self.measures if one.name == name), None) or Measure.of(CRITERIA[name])

    @property
    def _placements(self) -> Sequence[Placement]:
        return [self] if isinstance(self, Placement) else []


@dataclass(frozen=True, kw_only=True)
class SearchRecord(Record):
    method: str
    genes: Count
    preconfigured: list[Label]
    generations: Count
    history: list[tuple[Count, Number]]
    """After each step: the generations so far, and the mean closed-form value over the range of costs."""


@dataclass(frozen=True, kw_only=True)
class WinningRange(Record):
    """A placement is the pick while cost's share of the two weights is from `start` to `end`."""

    index: Count
    start: Share
    end: Share


@dataclass(frozen=True, kw_only=True)
class FrontRecord(Result):
    kind: ClassVar[str] = "front"
    placements: Annotated[list[Placement], Field(validation_alias="front", serialization_alias="front")]
    """By rising cost."""
    compromise: Count
    """The TOPSIS pick under `weights`, as an index into `placements`."""
    objective: str | Annotated[list[str], Field(min_length=1)]
    """A list where there are several."""
    weights: list[Size]
    winning_weights: list[WinningRange]
    cost_bound: Size
    """No valid placement costs less."""
    cut_short: bool
    """By the time limit or an interrupt."""
    interrupted: bool
    search: SearchRecord

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.compromise < len(self.placements):
            raise ValueError("the compromise is not on the front")
        if len(self.weights) != len(self._names) + 1 or not any(self.weights):
            count = "two" if len(self._names) == 1 else len(self._names) + 1
            raise ValueError(f"there must be {count} weights, not all zero")
        if any(one.index >= len(self.placements) for one in self.winning_weights):
            raise ValueError("a winning placement is not on the front")
        for placement in self.placements:
            needed = (placement.value, placement.bound, placement.error if self._sampled else 0)
            if list(placement.values or ()) != self._names if self._joint else None in needed:
                raise ValueError("a placement on the front has no value or no bound")

    @property
    def _placements(self) -> Sequence[Placement]:
        return self.placements

    @property
    def _names(self) -> list[str]:
        return [self.objective] if isinstance(self.objective, str) else self.objective

    @property
    def _joint(self) -> bool:
        """It has several objectives, or one with no bound, and so each placement has `values`."""
        return len(self._names) > 1 or not self._measure(self._names[0]).bounded

    @property
    def _sampled(self) -> bool:
        return not self._joint and self._names[0] in CRITERIA and CRITERIA[self._names[0]].sampled

    def _values(self, placement: Placement) -> dict[str, float]:
        """By the closed form."""
        return placement.values or {self._names[0]: placement.value or 0.0}

    @property
    def _objectives(self) -> Floats:
        """By placement: the cost and the objectives, less being better in each."""
        if self._sampled:
            return np.array([(one.cost, one.error) for one in self.placements])
        signs = [1, *(self._measure(name).sign for name in self._names)]
        points = np.array([(one.cost, *self._values(one).values()) for one in self.placements], dtype=float)
        return np.asarray(points * signs)

    @property
    def _bounded(self) -> Floats:
        """By placement: the figure that the bound is on, and the bound."""
        return np.array([(placement.value, placement.bound) for placement in self.placements])

    @property
    def _gaps(self) -> Floats:
        """By placement: the share by which it may be above the best possible at its cost; NaN if unknown."""
        if self._joint:
            return np.array([one.dominance_gap for one in self.placements], dtype=float)
        values, bounds = self._bounded.T
        nodes = self.network.nodes or len(self.network.buses) + self.network.inner_nodes
        # A quantity's gap is a ratio, as the error's is.
        return CRITERIA.get(self._names[0], CRITERIA["error"]).gap(values, bounds, nodes)


@dataclass(frozen=True, kw_only=True)
class MinimumRecord(Result, Placement):
    kind: ClassVar[str] = "minimum"
    cost_bound: Size
    """No valid placement costs less."""
    optimal: bool
    """Concerns the cost alone."""
    gap: Size
    """The share of the cost that the bound leaves unproven."""
    criteria: dict[str, Number | None]
    """Known where the study limits the accuracy."""
    cut_short: bool
    backup: Placement | None
    alternatives: list[Placement]


@dataclass(frozen=True, kw_only=True)
class DesignPoint(Placement):
    budget: Size
    optimal: bool
    relaxed_bound: Number | None
    """From the convex relaxation alone, before any branching."""
    rounded_value: Number | None
    """Of the relaxation's rounding alone, before any swap."""
    random_values: list[Number | None]
    cut_short: bool = False


@dataclass(frozen=True, kw_only=True)
class DesignRecord(Result, DesignPoint):
    kind: ClassVar[str] = "design"
    criterion: str


@dataclass(frozen=True, kw_only=True)
class DesignSweepRecord(Result):
    kind: ClassVar[str] = "design_sweep"
    criterion: str
    designs: Annotated[list[DesignPoint], Field(min_length=1)]
    cut_short: bool

    @property
    def _placements(self) -> Sequence[Placement]:
        return self.designs


@dataclass(frozen=True, kw_only=True)
class Stage(Placement):
    """All that is installed by the end of one stage."""

    budget: Size
    spent: Size
    new_pmus: list[Label]
    observed: Count = field()


@dataclass(frozen=True, kw_only=True)
class RolloutRecord(Result):
    kind: ClassVar[str] = "rollout"
    stages: Annotated[list[Stage], Field(min_length=1)]
    observed_bound: Count
    """No roll-out observes more buses, summed over the stages."""
    optimal: bool
    """Concerns that sum alone."""
    cut_short: bool

    @property
    def _placements(self) -> Sequence[Placement]:
        return self.stages


@dataclass(frozen=True, kw_only=True)
class Deviation(Record):
    """One bus's standard deviations, by the closed form."""

    bus: Label
    magnitude_pu: Size
    angle_rad: Size
    real_pu: Size
    imaginary_pu: Size
    sampled_magnitude_error_pu: Size | None
    """The mean absolute error over the trials, or over about the first 10,000."""
    sampled_angle_error_rad: Size | None


@dataclass(frozen=True, kw_only=True)
class Observation(Record):
    bus: Label
    by: Way
    via: list[Label]


@dataclass(frozen=True, kw_only=True)
class MemberTable(Record):
    """One quantity's standard deviations by member, in the network as given."""

    members: list[str]
    deviations: list[Size]
    sampled_deviations: list[Size] | None
    """The root mean square error over `sampled_trials`."""
    sampled_value: Size | None
    """Their mean or their largest."""
    sampled_trials: Count
    most: Size | None
    """The value that the quantity's limit allows."""

    def __post_init__(self) -> None:
        if not len(self.members) == len(self.deviations) == len(self.sampled_deviations or self.members):
            raise ValueError("there are not as many figures as members")


@dataclass(frozen=True, kw_only=True)
class Comparison(Record):
    """With a front. Its placements here all have `values`."""

    values: dict[str, Number | None]
    """The audited placement's, in the front's objectives."""
    at_this_cost: Placement | None
    """The front's best that costs no more."""
    as_accurate: Placement | None
    """Its cheapest that is as good in every objective."""

    def __post_init__(self) -> None:
        for one in (self.at_this_cost, self.as_accurate):
            if one is not None and not self.values.keys() <= (one.values or {}).keys():
                raise ValueError("a placement of the front lacks a value")


@dataclass(frozen=True, kw_only=True)
class EvaluationRecord(Result, Placement):
    kind: ClassVar[str] = "evaluation"
    observable: bool
    """In the intact network and after every contingency to survive."""
    unobserved: list[Label]
    meets_requirements: bool
    violations: list[str]
    critical_pmus: list[Label]
    """Those whose loss alone leaves some further bus unobserved."""
    critical_branches: list[Branch]
    observation: list[Observation]
    """For each bus, in the intact network as given."""
    criteria: dict[str, Number | None]
    sampled_error: Size | None
    """The plain mean over the trials that converged."""
    sampled_standard_error: Size | None
    trials: Count
    failed_sampled_trials: Count
    deviations: list[Deviation]
    """Empty if the gain matrix is singular."""
    by_member: dict[str, MemberTable] = field(default_factory=dict, repr=False)
    """By quantity."""
    comparison: Comparison | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.deviations) not in (0, len(self.network.buses)) or len(self.observation) != len(
            self.network.buses
        ):
            raise ValueError("its figures by bus do not fit the buses")
        if not self.by_member.keys() <= (self.quantities or {}).keys():
            raise ValueError("by_member does not fit the quantities")


@dataclass(frozen=True, kw_only=True)
class Island(Record):
    buses: Count
    first_bus: Label
    slack: list[Label]


@dataclass(frozen=True, kw_only=True)
class InspectionRecord(Result):
    kind: ClassVar[str] = "inspection"
    buses: Count
    branches: Count
    nodes: Count
    islands: Count
    island_list: list[Island] = field(default_factory=list)
    """Largest first."""
    load_mw: Number | None
    losses_mw: Number | None
    min_vm_pu: Size | None
    zero_injection: list[Label]
    fused: list[list[Label]]
    left_out: list[Label]
    meters: list[MeterRecord]
