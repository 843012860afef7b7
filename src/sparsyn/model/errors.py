"""The errors that sparsyn raises."""


class SparsynError(Exception):
    """Base class of every error that sparsyn raises on purpose."""


class InputError(SparsynError, ValueError):
    """An argument or a file is not what was expected. The message names it."""


class UnsuitableMethodError(InputError):
    """The method cannot honour this plant or structure. The message names one that can."""


class TooLargeError(InputError):
    """The request cannot fit in memory. The message gives the estimate and what to try."""


class NotSolvedError(SparsynError, ValueError):
    """The gain of an unsolved design was read."""


def either(choices: dict[str, bool]) -> str:
    """Those that apply, as "a, b or c"."""
    listed = [words for words, applies in choices.items() if applies]
    return " or ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))
