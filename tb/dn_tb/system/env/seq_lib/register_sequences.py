"""Sequences for the registers and the interrupt."""

from collections.abc import Container

from numpy.random import Generator
from pyuvm import uvm_check_e

from dn_models import isa
from dn_models.isa import Load, Region
from dn_models.registers import FIELDS, ErrorCode, Register
from dn_tb.base.corners import pick
from dn_tb.base.failure import require
from dn_tb.system.env.host_agent import ALL_BYTES, Access, Accesses
from dn_tb.system.env.register_state import DONE, RESIDENT, field_mask, register_at
from dn_tb.system.env.seq_lib.base_sequence import PATIENCE, HostSequence

_POLLS = 1000


def random_access(rng: Generator, spared: Container[Register]) -> Access:
    """Any address, data and strobes. A `spared` register is only read."""
    mapped = pick(rng, list(Register)) + int(rng.integers(4))
    address = int(rng.integers(256)) if rng.random() < 0.25 else mapped
    write = bool(rng.integers(2)) and register_at(address) not in spared
    strobe = pick(rng, (ALL_BYTES, int(rng.integers(16))))
    return Access(address, write, int(rng.integers(2**32)), strobe)


def _writable(register: Register | None) -> bool:
    return register is not None and bool(field_mask(register, "RW", "WO"))


class RegisterSequence(HostSequence):
    async def accesses(self) -> None:
        raise NotImplementedError

    async def body(self) -> None:
        """Whatever was written, a host can put it right and run a program."""
        await self.accesses()
        await self.write({Register.IRQ_ENABLE: 1, Register.TIMEOUT: PATIENCE})
        await self.load_program()
        await self.infer()


class RandomAccesses(RegisterSequence):
    async def accesses(self) -> None:
        for _ in range(self.context.length(2, 1)):
            self.shuffle_timing()
            accesses = (random_access(self.rng, (Register.CONTROL,)) for _ in range(30))
            await self.send(Accesses.of(*accesses))
            await self.read(*Register)


class ModelledAccesses(RegisterSequence):
    async def accesses(self) -> None:
        model = self.env.registers
        for name in Register:
            await getattr(model, name.name).mirror(uvm_check_e.UVM_CHECK)
        for name in (register for register in Register if field_mask(register, "RW")):
            register = getattr(model, name.name)
            for value in (2**32 - 1, 0):
                await register.write(value)
                await register.mirror(uvm_check_e.UVM_CHECK)
        await self._check_configuration()
        await self._try_every_offset_and_strobe()
        await self._keep_answers_waiting()
        for value in (2**32 - 1, 0):
            await self.write({each: value for each in Register if field_mask(each, "RW")})
            await self.reset(1)
            await self.read(*Register)

    async def _check_configuration(self) -> None:
        low, high = await self.read(Register.CONFIG0, Register.CONFIG1)
        seen, due = high << 32 | low, self.hardware.config << 8 | isa.VERSION
        require(seen == due, "wrong configuration", f"model {due:#x}, design {seen:#x}")

    async def _try_every_offset_and_strobe(self) -> None:
        await self.send(Accesses.of(*(Access(address) for address in range(0, 256, 4))))
        fixed = [at for at in range(0, 256, 4) if not _writable(register_at(at))]
        await self.send(Accesses.of(*(Access(address, True, 2**32 - 1) for address in fixed)))
        await self.read(*Register)
        for register in (each for each in Register if field_mask(each, "RW")):
            for strobe in self.rng.permutation(16).tolist()[: self.context.length(16, 1)]:
                (old,) = await self.read(register)
                await self.send(Accesses.of(Access(register, True, ~old % 2**32, strobe)))
        # This has START and ABORT set in its data, but not the strobe of their byte.
        await self.send(Accesses.of(Access(Register.CONTROL, True, 2**32 - 1, ALL_BYTES - 1)))
        await self.read(*Register)

    async def _keep_answers_waiting(self) -> None:
        """An answer must stand still while the next access, which gets the other, is offered."""
        addresses = (Register.ID, max(Register) + 4) * 2
        for channel in ("b", "r"):
            self.env.host.driver.stalls.stutter(channel, 1, 20)
        accesses = (Access(at, write) for write in (False, True) for at in addresses * 2)
        await self.send(Accesses.of(*accesses))
        self.steady_timing()


class Polling(HostSequence):
    async def body(self) -> None:
        await self.load_program(Load(region=Region.INPUT, beats=20))
        await self.abort()
        await self.write({Register.IRQ_ENABLE: 0})
        await self.launch()
        polls = 0
        while not (await self.read(Register.STATUS))[0] & DONE:
            polls += 1
            require(polls < _POLLS, "hang", f"not done after {polls} polls")
        await self.collect()
        # None of these clears DONE, so the interrupt must come once it is unmasked.
        await self.write({Register.STATUS: ~DONE % 2**32, Register.PC: DONE})
        await self.send(Accesses.of(Access(Register.STATUS, True, DONE, ALL_BYTES - 1)))
        await self.write({Register.IRQ_ENABLE: FIELDS["IRQ_ENABLE.DONE"].mask})
        await self.finish(ErrorCode.NONE)
        await self._check_residence()

    async def _check_residence(self) -> None:
        await self.send(
            Accesses.of(*(Access(register, True, 2**32 - 1, 0) for register in Register))
        )
        (status,) = await self.read(Register.STATUS)
        require(RESIDENT.of(status), "wrong RESIDENT", "after writes with no strobes")
        for register, address in reversed(self.placement.registers.items()):
            await self.write({register: address})
            (status,) = await self.read(Register.STATUS)
            stays = register != Register.PROGRAM
            require(RESIDENT.of(status) == stays, "wrong RESIDENT", f"after {register.name}")
        for strobe in (1, 2, 4, 8):
            await self.infer()
            same = Access(Register.PROGRAM, True, self.placement.image.start, strobe)
            await self.send(Accesses.of(same))
            (status,) = await self.read(Register.STATUS)
            require(not RESIDENT.of(status), "wrong RESIDENT", f"after strobe {strobe:#06b}")
