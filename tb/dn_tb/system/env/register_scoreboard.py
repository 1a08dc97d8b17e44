"""Checks every register access of every system test."""

from dn_tb.base.components import Scoreboard, Sink
from dn_tb.base.failure import require
from dn_tb.system.env.axi_protocol import Reply, Request
from dn_tb.system.env.bus_monitor import Interrupt, Reset
from dn_tb.system.env.register_state import Expected, RegisterState


class RegisterScoreboard(Scoreboard):
    """It listens on `events`, since the interrupt and the reset bear on what a register holds."""

    def build_phase(self) -> None:
        super().build_phase()
        self.events = Sink("events", self, self._event)
        self.state = RegisterState()

    def _event(self, event: object) -> None:
        match event:
            case Request():
                self.requests.write(event)
            case Reply():
                self.responses.write(event)
                self.state.reply(event)
            case Interrupt():
                self.state.interrupt(event)
            case Reset():
                self.open.clear()
                self.state = RegisterState()

    def predict(self, request: Request) -> Expected:
        return self.state.access(request)

    def answers(self, request: Request, reply: Reply) -> bool:
        """Reads and writes may overtake each other."""
        return request is reply.request

    def compare(self, request: Request, expected: Expected, reply: Reply) -> None:
        if expected.response is not None:
            cause = "wrong register response"
            self.require_equal(cause, request, expected.response, reply.response)
        require(
            reply.data & expected.known == expected.data,
            "wrong register value",
            f"model {expected.data:#x}, design {reply.data:#x}, under mask {expected.known:#x}; "
            f"for {request}",
        )
