"""The line that tells what was read, what was left out, and why."""

from dataclasses import dataclass, field, replace

from .._log import warn


@dataclass(frozen=True)
class Notes:
    """Collects one call's decisions. Those about a modality start with its `owner`."""

    owner: str = ""
    is_quiet: bool = False
    _used: list[str] = field(default_factory=list)
    _left_out: list[str] = field(default_factory=list)

    def of(self, owner: str) -> "Notes":
        """Go on with the same notes, about one modality."""
        return replace(self, owner=f"{owner}: ")

    def use(self, what: str) -> None:
        """Note something that was read."""
        self._used.append(self.owner + what)

    def leave_out(self, what: str, why: str, remedy: str = "") -> None:
        """Note something that was not read. With a `remedy` the choice is doubtful, and the user is warned."""
        self._left_out.append(f"{self.owner}{what} ({why})")
        if remedy:
            self.warn(f"Left out {what}: {why}. {remedy}")

    def warn(self, message: str) -> None:
        """Warn of input that is ambiguous, or does not agree with itself."""
        if not self.is_quiet:
            warn(self.owner + message)

    def __str__(self) -> str:
        return f"Read {'; '.join(self._used)}." + (f" Left out {'; '.join(self._left_out)}." * bool(self._left_out))
