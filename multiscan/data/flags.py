"""The bits of a result's ``flag`` and ``model``."""

from enum import IntFlag


class Flag(IntFlag):
    """Why a series was not tested, or why its noise model is in doubt. The values are stored."""

    TOO_SHORT = 1
    CONSTANT = 2
    INFINITE = 4
    AUTOCORRELATED = 8
    HEAVY_TAILED = 16
    OVERDISPERSED = 32
    WANDERING = 64
    STUCK = 128
    COLLINEAR = 256


class Choice(IntFlag):
    """What the automatic model chose for a series. The values are stored."""

    COUNTS = 1
    TREND = 2
    DAILY_CYCLE = 4
    WEEKLY_CYCLE = 8
    YEARLY_CYCLE = 16
    CYCLE = 32
    COVARIATES = 64
    VARYING_SPREAD = 128
    HEAVY_TAILS = 256
    DEPENDENT = 512
    CURVED_TREND = 1024
    LOG_SCALE = 2048


def choices_in_words(mask: int) -> str:
    """As in ``trend, yearly cycle, dependent``."""
    chosen = [str(choice.name).lower().replace("_", " ") for choice in Choice if mask & choice]
    return ", ".join(chosen) or "plain"


def in_words(mask: int) -> str:
    """The names of the bits that are set, separated by spaces."""
    return " ".join(str(flag.name).lower() for flag in Flag if mask & flag)
