"""A state together with the plant's reading of it."""

from dataclasses import dataclass

from gridsteer.wire.messages import Message, State
from gridsteer.wire.records import Reading


@dataclass(frozen=True)
class Snapshot:
    state: State
    reading: Reading

    @property
    def step(self) -> int:
        return self.state.step


class Pairing:
    """Finds the snapshots in a stream of messages.

    An operator's action can change an open state, so a step may have several. The last counts.
    """

    def __init__(self) -> None:
        self._reading: Reading | None = None

    def add(self, message: Message) -> Snapshot | None:
        if isinstance(message, Reading):
            self._reading = message
        elif isinstance(message, State) and self._reading and self._reading.step == message.step:
            reading, self._reading = self._reading, None
            return Snapshot(message, reading)
        return None
