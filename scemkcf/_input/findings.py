"""What was found out about the input. Functions that decide return these, and only `announce` tells the user.

Each constructor gives a list, so that findings are gathered with `+=`.
"""

import enum
from collections.abc import Iterable
from dataclasses import dataclass, replace

from .. import _log


class Level(enum.Enum):
    """What becomes of a finding."""

    READ = enum.auto()
    LEFT_OUT = enum.auto()
    REMARK = enum.auto()
    WARNING = enum.auto()
    REFUSAL = enum.auto()


@dataclass(frozen=True)
class Finding:
    """One thing that the user should know of the input."""

    level: Level
    text: str


def used(what: str) -> list[Finding]:
    """Note something that is read, for the line that `summary` gives."""
    return [Finding(Level.READ, what)]


def left_out(what: str, why: str, remedy: str = "") -> list[Finding]:
    """Note something that is not read. With a `remedy` the choice is doubtful, and there is a warning too."""
    findings = [Finding(Level.LEFT_OUT, f"{what} ({why})")]
    if remedy:
        findings += warning(f"Left out {what}: {why}. {remedy}")
    return findings


def remark(text: str) -> list[Finding]:
    """Note what is no fault but should not be missed."""
    return [Finding(Level.REMARK, text)]


def warning(text: str) -> list[Finding]:
    """Note input that is ambiguous, or does not agree with itself."""
    return [Finding(Level.WARNING, text)]


def refusal(text: str) -> list[Finding]:
    """Note input that cannot be clustered, although its markers can still be looked up."""
    return [Finding(Level.REFUSAL, text)]


def about(subject: str, findings: Iterable[Finding]) -> list[Finding]:
    """Start each finding with the modality or object that it is about, unless that name is empty."""
    prefix = f"{subject}: " if subject else ""
    return [replace(finding, text=prefix + finding.text) for finding in findings]


def announce(findings: Iterable[Finding]) -> None:
    """Log the remarks, issue the warnings, and raise a refusal as a ValueError."""
    for finding in findings:
        if finding.level is Level.REMARK:
            _log.remark(finding.text)
        elif finding.level is Level.WARNING:
            _log.warn(finding.text)
        elif finding.level is Level.REFUSAL:
            raise ValueError(finding.text)


def summary(findings: list[Finding]) -> str:
    """Tell in one line what was read, what was left out, and why."""
    read = [finding.text for finding in findings if finding.level is Level.READ]
    unread = [finding.text for finding in findings if finding.level is Level.LEFT_OUT]
    line = f"Read {'; '.join(read)}."
    return f"{line} Left out {'; '.join(unread)}." if unread else line
