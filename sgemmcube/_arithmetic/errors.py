"""What a number outside the range of its words gives."""


class RangeError(ValueError):
    """A finite entry is too large for the words, or for the FP32 value, that must hold it."""

    __module__ = "sgemmcube"


class RangeWarning(RuntimeWarning):
    """The result has lost accuracy at an end of the FP16 range."""

    __module__ = "sgemmcube"
