"""The verb `plan`."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from moopmu.accuracy.scenarios import Accuracy, Score
from moopmu.accuracy.unaware import CLOSED_FORM_WORK, work
from moopmu.api.results import Front
from moopmu.api.time_reserve import Finish
from moopmu.arrays import Bools
from moopmu.errors import InputError, MoopmuError
from moopmu.optimize.archive import Entry, with_margin
from moopmu.optimize.effort import point_count
from moopmu.optimize.evolutionary.genome import Genome
from moopmu.optimize.evolutionary.kong2019 import kong_search
from moopmu.optimize.evolutionary.memetic import memetic_search
from moopmu.optimize.front import FrontSearch
from moopmu.optimize.relaxation.sequential_lp import DualBound, Relaxed
from moopmu.placement import money
from moopmu.results.by_bus import bus_tables, today
from moopmu.results.field_errors import FieldErrors, field_errors, typical_error_note
from moopmu.results.labelling import labels_of, placement_fields, result_fields
from moopmu.results.records import BusErrors, Placement, SearchRecord, WinningRange
from moopmu.results.topsis import compromise, winning_ranges
from moopmu.running.cluster import Scheduler
from moopmu.running.deadline import Deadline
from moopmu.running.files import check_folder
from moopmu.running.journal import Journal
from moopmu.running.workers import Progress, Workers
from moopmu.study import StudyLike, as_study
from moopmu.study.arguments import deadline_argument, flag_argument, path_argument
from moopmu.study.identity import identity

FIELD_ERRORS = 4  # those of the pick take about as long as finishing that many placements


def plan(
    study: StudyLike,
    *,
    seed: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Front:
    """Find the Pareto front of cost against estimation error, with a bound on each point.

    Ctrl-C returns the front so far. SIGTERM saves the checkpoint, and then takes its usual course.

    Parameters
    ----------
    study : StudyLike
        A `Study`, a study file, a network file, a built-in name or a pandapower network.
    seed : int, optional
        Replaces the study's `search.seed`.
    time_limit : float, optional
        Seconds until the best so far is returned with `cut_short` set. Compiling does not count.
    threads : int, optional
        How many cores to use; all by default. The answer does not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on, or its scheduler's address.
    checkpoint : path, optional
        A file in which finished work is kept.
    resume : bool
        Carry on from `checkpoint`. The front is that of a run that never stopped.
    progress : callable, optional
        Called with a stage's name, the steps done and their number.

    Returns
    -------
    Front
        The best placement found at each cost, cheapest first, and the TOPSIS pick.

    Raises
    ------
    InfeasibleError
        If no placement can meet the requirements.
    InputError
        If the study or an argument is wrong.

    Examples
    --------
    >>> front = moopmu.plan("ieee14")
    >>> front[0].count, front[-1].count
    (3, 14)
    >>> front.choose(weights=(10, 1)).count < front.choose(weights=(1, 10)).count
    True
    """
    deadline = deadline_argument(time_limit)
    resume = flag_argument("resume", resume)
    study = as_study(study)
    if seed is not None:
        study = study.replace(search={"seed": seed})
    workers = Workers(threads, progress, scheduler, deadline)
    if checkpoint is not None:
        path = path_argument("checkpoint", checkpoint)
        check_folder(path.parent, (), overwrite=True)
        workers.journal = Journal(path, identity(study), [Entry, DualBound, Relaxed, Score])
        if resume:
            workers.journal.load()
        else:
            workers.journal.refuse_to_replace()
    elif resume:
        raise InputError("resume: name the checkpoint file to carry on from.")
    with deadline.on_interrupt(), workers.running():
        if workers.journal is not None:
            workers.journal.save()
        genome = Genome(study, study.settings.search.compression, workers)
        at_present = today(study)
        finish = Finish(deadline, genome.requirements, genome.accuracy)
        most_points = finish.affordable()
        finish.reserve(min(most_points or 2, point_count(genome.candidates)) + FIELD_ERRORS, workers.threads)
        frontier = FrontSearch(genome, workers, deadline, most_points)
        if study.settings.search.method == "kong2019":
            kong_search(frontier)
        else:
            memetic_search(frontier)
        front = _front(frontier, finish, at_present)
        if workers.journal is not None:
            workers.journal.finished = not front.cut_short
        return front


def _front(frontier: FrontSearch, finish: Finish, at_present: BusErrors | None) -> Front:
    genome = frontier.genome
    entries = frontier.state.archive.front()
    search = frontier.genome.study.settings.search
    if not entries:
        raise MoopmuError(
            f"The search ended without a valid placement, though one of cost {frontier.minimum.cost:g} exists. "
            'Allow it more generations or time, or use search.method = "memetic".'
        )
    chosen = np.array([entry.placement for entry in entries])
    scores = genome.fitness(chosen)
    if skipped := [row for row, score in enumerate(scores) if score.skipped]:
        for row, score in zip(skipped, finish.scores(chosen[skipped], frontier.workers), strict=True):
            scores[row] = score
    criterion = genome.objective.criterion
    placements = []
    for entry, score in zip(entries, scores, strict=True):
        bound = with_margin(frontier.bound(entry.cost))
        bounds: dict[str, Any] = {
            "value": entry.value,
            "bound": bound,
            "error_bound": bound if criterion.sampled else None,
        }
        placements.append(Placement(**placement_fields(genome.requirements, entry.placement, score) | bounds))
    objectives = np.array([(one.cost, one.error if criterion.sampled else one.value) for one in placements])
    pick = compromise(objectives, search.weights)
    ranges = [WinningRange(index=row, start=start, end=end) for row, start, end in winning_ranges(objectives)]
    in_field = _in_the_field(
        genome.accuracy, chosen, placements, [pick, *(one.index for one in ranges)], finish.late()
    )
    warnings = [*genome.accuracy.notes, *finish.warnings, *in_field.warnings]
    if failed := sum(placement.failed_trials for placement in placements):
        warnings.append(f"{failed} trials on the front did not converge, and are left out of the errors.")
    if frontier.deadline.reached:
        warnings.append(
            "The search was cut short and is incomplete: this is the best front so far, and another run may differ."
        )
    if entries[0].cost > frontier.minimum.cost:
        warnings.append(
            f"The front starts at cost {entries[0].cost:g}, but {frontier.minimum.cost:g} meets the requirements."
        )
    return Front(
        **result_fields(
            genome.study, warnings, [*in_field.notes, *genome.genes.notes, *_notes(frontier, entries)]
        ),
        placements=placements,
        by_bus=bus_tables(genome.requirements, chosen, genome.accuracy),
        today=at_present,
        compromise=pick,
        objective=search.objective,
        weights=search.weights,
        winning_weights=ranges,
        cost_bound=frontier.cost_bound,
        cut_short=frontier.deadline.reached,
        interrupted=frontier.deadline.reached and frontier.deadline.interrupted,
        search=SearchRecord(
            method=search.method,
            genes=len(genome.gene_unit),
            preconfigured=labels_of(
                genome.study.grid, genome.candidates.site[np.flatnonzero(genome.genes.preconfigured)]
            ),
            generations=frontier.state.generations,
            history=frontier.state.history,
        ),
    )


def _in_the_field(
    accuracy: Accuracy, chosen: Bools, placements: list[Placement], picks: list[int], deadline: Deadline
) -> FieldErrors:
    """Adds the field errors to the first of `picks`, and to those of other weights while that is quick."""
    found = []
    for index in list(dict.fromkeys(picks))[: max(int(CLOSED_FORM_WORK / work(accuracy)), 1)]:
        found.append(field_errors(accuracy, chosen[index], placements[index].closed_form_error, deadline))
        placements[index] = replace(placements[index], **found[-1].fields)
    if not accuracy.study.has_tolerances and deadline.remaining():
        found[0].notes += typical_error_note(accuracy, chosen[picks[0]])
    return found[0]


def _notes(frontier: FrontSearch, entries: list[Entry]) -> list[str]:
    notes = []
    if not money.within(entries[0].cost, frontier.start_bound) and entries[0].cost <= frontier.minimum.cost:
        notes.append(
            f"The front starts at the least cost known; no less than {frontier.start_bound:g} is possible."
        )
    if frontier.cost_bound < frontier.start_bound:
        notes.append(
            "The front starts at the cheapest placement that determines the state. "
            "The requirements alone ask for less, but such a placement has no finite error."
        )
    counts = [np.count_nonzero(entry.placement[: frontier.candidates.unit_count]) for entry in entries]
    if frontier.state.archive.budgets is not None and np.diff(counts).max(initial=0) > 1:
        notes.append(
            f"The front has {len(entries)} points spread over the range of costs, densest at the cheap end. "
            "Set search.max_cost to look closer."
        )
    return notes
