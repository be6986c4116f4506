"""What the bridge asks of a protocol."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from importlib import import_module

from mapest.client import Message
from mapest.errors import MapestError
from mapest.support import tomlfile
from mapest.support.extras import require_extra
from mapest_drivers.config import PROTOCOLS, Config


class Unreachable(MapestError):
    """The device is down or slow. Trying again may help."""


class Declined(Unreachable):
    """The device answers, but not with what was asked."""


class Silent(Declined):
    """One device gives no answer. Others on the same line may."""


class Refused(Declined):
    """The device says no to the bridge file: a bad address, or a refused login."""


class Mistake(Refused):
    """A tag is refused that has never worked, so the bridge file is most likely wrong."""


@dataclass
class Reading:
    raw: dict[str, float | None]
    """Each tag's raw number, or None if its value is bad. A tag with no new value is left out."""
    t: float
    notes: dict[str, str] = field(default_factory=dict)
    """For the probe and the log: why a tag is missing."""
    refused: set[str] = field(default_factory=set)
    """The tags whose address the device does not know. They are None in `raw`, and have a note."""
    halted: str = ""
    """Why no value can be trusted, if the device itself says that it does not run."""

    def miss(self, name: str, error: Declined, note: str = "") -> None:
        self.raw[name], self.notes[name] = None, note or str(error)
        if isinstance(error, Refused):
            self.refused.add(name)


def refusal(key: str, note: str) -> str:
    return note if note.startswith(key) else f"{key}: {note}"


class Driver(ABC):
    POLLED = True
    """Whether the bridge calls `read` once a period. If not, it calls it all the time."""
    HOLDS = True
    """Whether the device keeps what is written to it."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.altered: set[str] = set()
        """The written tags that the device has taken, but is known not to hold or pass on as they were."""

    @property
    @abstractmethod
    def address(self) -> str:
        """Names the device in messages."""

    @abstractmethod
    def connect(self) -> None: ...

    @abstractmethod
    def close(self) -> None:
        """Never raises, whether connected or not."""

    @abstractmethod
    def read(self) -> list[Reading]:
        """Every tag of `config.read`. A polled driver gives one reading, even if there is no tag.

        Raises only if the device as a whole fails. Trouble with one tag makes that tag None.
        """

    @abstractmethod
    def write(self, name: str, raw: list[float]) -> None:
        """Raises Declined if the device answers but does not take this tag."""

    def number_type(self, name: str) -> str:
        """The number type in which a tag is written to the device. May raise Declined, as `write` does."""
        return "float64"

    def check(self, name: str) -> None:
        """For the probe: raise Declined if the device does not know this written tag. Writes nothing."""
        self.number_type(name)

    def report(self, message: Message) -> None:  # noqa: B027
        """Called with each of the daemon's messages, for protocols that forward them."""

    def alternatives(self, name: str) -> dict[str, float]:
        """For the probe: other ways to read the tag's last bytes."""
        return {}


def driver_for(config: Config) -> Driver:
    require_extra(config.protocol, PROTOCOLS[config.protocol].library)
    with tomlfile.blame(config.path):
        driver: Driver = import_module(f"mapest_drivers.{config.protocol}").DRIVER(config)
    return driver
