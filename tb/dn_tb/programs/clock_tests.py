"""A fault that only costs time changes no result. This holds the RTL to the model of its timing."""

from collections.abc import Iterator
from dataclasses import replace

from numpy.random import Generator

from digital_neuron.schedule.cost import Memory
from digital_neuron.schedule.timeline import Timeline
from digital_neuron.sim.run import Host
from dn_models.geometry import BEAT
from dn_models.isa import MAX_WAIT, End, Header, Instruction, Job, Load, Region, Store, Target
from dn_tb.base.corners import below, pick
from dn_tb.base.failure import require
from dn_tb.base.harness import HarnessTest
from dn_tb.system.env.seq_lib.programs import assemble

_PROGRAMS = 24
_BUFFER_BEATS = 2048
_PATIENCE = 1_000_000


def _stream(rng: Generator, trains: int) -> Iterator[Instruction]:
    """Trains of one kind, which fill a unit's queue, each followed by any waits."""
    for _ in range(trains):
        draw, size = pick(rng, (_load, _store, _job)), pick(rng, (1, 1, 6, 40))
        for place in range(pick(rng, (1, 2, 1 + below(rng, 20)))):
            waits = {
                name: below(rng, MAX_WAIT + 1) if place == 0 and rng.random() < 0.5 else MAX_WAIT
                for name in ("wait_loads", "wait_stores", "wait_jobs")
            }
            yield replace(draw(rng, size), **waits)


def _shape(rng: Generator, size: int) -> dict[str, int]:
    beats, rows = 1 + below(rng, size), pick(rng, (1, 1, 1, 3))
    return {"beats": beats, "rows": rows, "stride": below(rng, 300), "offset": below(rng, 1024)}


def _load(rng: Generator, size: int) -> Load:
    return Load(region=Region.INPUT, target=pick(rng, list(Target)), **_shape(rng, size))


def _store(rng: Generator, size: int) -> Store:
    return Store(region=Region.SCRATCH, **_shape(rng, size))


def _job(rng: Generator, size: int) -> Job:
    finish, outbound = rng.integers(2, size=2).tolist()
    gap = pick(rng, (0, 0, below(rng, 16)))
    job = Job(ys=1 + below(rng, size), finish=finish, outbound=outbound, gap=gap)
    if rng.random() < 0.5:
        return job
    groups, depths, hold, resume = rng.integers((1, 1, 0, 0), (4, 4, 2, 2)).tolist()
    return replace(job, groups=groups, depths=depths, hold=hold, resume=resume)


class FastClocks(HarnessTest):
    """Programs with any waits and gaps take just the clocks that `report` would give them."""

    name = "fast_clocks"
    bench = "fast"
    each_format = False

    def run(self) -> None:
        # A first job waits for the outbound buffer to be cleared.
        self._host(assemble(self.hardware, Job(), End())).infer(b"", _PATIENCE)
        for number in range(_PROGRAMS):
            trains = 1 + below(self.rng, 40) if number else self.hardware.program_beats // 4
            stream = [*_stream(self.rng, trains), End()]
            image = assemble(self.hardware, *stream)
            header, host = Header.decode(image), self._host(image)
            for cold in (True, False):
                due = Timeline(self.hardware, header, Memory(self.latency), cold).run(stream)
                outcome = host.infer(b"", _PATIENCE)
                name = f"{'cold' if cold else 'warm'} program {number}"
                require(not outcome.error, "unexpected end", f"{name}: {outcome.error.name}")
                seen = outcome.counters["clocks"]
                require(seen == due, "wrong CLOCKS", f"{name}: model {due}, design {seen}")
                self.tally["transactions"] += 1

    def _host(self, image: bytes) -> Host:
        size = _BUFFER_BEATS * BEAT
        return Host(self.machine, image, size, 0, size)


class RotatingClocks(FastClocks):
    """The same where loads wait for RAMs of one port."""

    name = "rotating_clocks"
    bench = "rotating"
    quick = False
