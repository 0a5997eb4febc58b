"""Options that take several numbers."""

from decimal import Decimal, DecimalException

from tbma.errors import InvalidInputError

_MOST = 10_000


def numbers(option: str, text: str) -> list[float]:
    """Return the numbers of a list, whose items may be ranges FIRST:LAST:STEP with both ends.

    >>> numbers("--snr-db", "0:0.3:0.1,20")
    [0.0, 0.1, 0.2, 0.3, 20.0]
    """
    return [float(number) for item in text.split(",") for number in _item(option, item)]


def whole_numbers(option: str, text: str) -> list[int]:
    """Return `numbers`, none of which may have a fraction."""
    found = numbers(option, text)
    if not all(number.is_integer() for number in found):
        raise InvalidInputError(f"{option} takes whole numbers, not {text!a}")
    return [int(number) for number in found]


def _item(option: str, item: str) -> list[Decimal]:
    try:
        parts = [Decimal(part) for part in item.split(":")]
    except DecimalException:
        parts = []
    if not 1 <= len(parts) <= 3 or not all(_is_plain(part) for part in parts):
        raise InvalidInputError(
            f"{option}: {item!a} is neither a number nor a range; write 10, 10,20 or 10:20:2"
        )
    if len(parts) == 1:
        return parts
    first, last, step = (*parts, Decimal(1))[:3]
    if step == 0 or (steps := (last - first) / step) < 0:
        raise InvalidInputError(f"{option}: steps of {step} never lead from {first} to {last}")
    if steps >= _MOST:
        raise InvalidInputError(f"{option}: {item} is over {_MOST:,} values; take larger steps")
    found = [first + index * step for index in range(int(steps) + 1)]
    return found if found[-1] == last else [*found, last]


def _is_plain(number: Decimal) -> bool:
    return number.is_finite() and abs(number.adjusted()) < 100
