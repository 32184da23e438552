"""The paper's study: 1000 realisations of 10⁷ samples of `paper-2d`, with the default fit."""

from itertools import count
from math import ceil
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import numpy as np

import kmjax
from benchmarks.gpu_model import cards
from benchmarks.gpu_model.cards import Card
from benchmarks.gpu_model.hlo import Cost
from benchmarks.gpu_model.recorder import Record, call_of, compiled, recording
from kmjax._many.ensemble import calls
from kmjax._many.ensemble.job import Job
from kmjax._many.ensemble.machine import Machine
from kmjax._runtime.stage import Stage, standard_numerics
from kmjax._simulate import segments

MEMBERS, SAMPLES = 1000, 10**7
# Tiles after which the last of a batch's segments has merged with the true path. `--merging` measures it.
MERGING = 230
HOST = 3 + 0.005 * MEMBERS  # seconds for the pilot, and for reading each member's estimate


class Study(NamedTuple):
    width: int  # members to a batch
    memory: int  # bytes
    costs: dict[str, Cost]  # of the whole study, by stage
    failures: list[str]


def paper_job() -> Job:
    """As `kmjax.ensemble` plans it, on the CPU."""

    class Planned(Exception):
        pass

    def stop(job: Job, *others: Any) -> None:
        raise Planned(job)

    process, noise, dt = kmjax.system("paper-2d")
    try:
        with patch.object(calls, "run_here", stop):
            kmjax.ensemble(process, SAMPLES, dt, noise, MEMBERS)
    except Planned as planned:
        return planned.args[0]
    raise AssertionError("the study was not handed to the machine")


def modelled_study(job: Job, card: Card) -> Study:
    """kmjax chooses the batch for the card's memory, and one whole batch is traced."""
    machine = Machine(tuple(jax.devices("cpu")[:1]), 1, int(cards.USABLE_MEMORY * card.memory), "gpu")
    record = Record(int(job.series.source.dynamics.substeps))

    def scratch(stage: Stage, *args: Any) -> int:
        return getattr(compiled(call_of(stage, args), card), "scratch", 0)

    with standard_numerics(), patch.object(Stage, "memory", scratch):
        width = machine.batch_size(job, MEMBERS, 1)
        place = machine.place(job, width)
        memory, tiles = job.device_bytes(place), count(1)

        def settled(marks: Any) -> bool:
            return next(tiles) % MERGING == 0

        def answer(array: Any) -> np.ndarray:
            return np.full(array.shape, array.dtype == bool, array.dtype)

        # The members' estimates are all zero, so the host does not go on to read them.
        with (
            recording(record, answer),
            patch.object(segments, "all_settled", settled),
            patch.object(Job, "_read", lambda *arguments: None),
        ):
            jax.eval_shape(lambda: job.run(range(width), place, lambda done: None) and None)
    batches = ceil(MEMBERS / width)
    costs = {name: cost * batches for name, cost in record.costs(card).items()} | {"host": Cost(seconds=HOST)}
    return Study(width, max(memory, record.memory(card)), costs, record.failures(card))


def merging_tiles(job: Job, paths: int = 4096) -> np.ndarray:
    """For each of many paths, the tiles until a lane that starts from rest has come to agree with it."""
    source, found = job.series.source, np.zeros(paths, int)
    with standard_numerics():
        start = source.start(0, range(paths // 16))
        resting = segments.recall(segments.open_record(16, segments.states_of(start)), np.arange(16))

        def moved(states: Any, tile: int) -> Any:
            return segments.run_segments(
                False, source.dynamics, start.keys, states, 10**4 * np.arange(16) + tile
            )[0]

        true = resting
        for tile in range(8):
            true = moved(true, tile)
        for tile in count(1):
            true, resting = moved(true, 8 + tile), moved(resting, 8 + tile)
            apart = np.asarray(segments.are_apart(true, resting)).ravel()
            found[apart] = tile + 1
            if not apart.any():
                return found
    return found
