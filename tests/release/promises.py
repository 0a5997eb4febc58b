"""What it means for one release to give all that an earlier one gave."""


def lost(old, new, place=""):
    """List where `new` differs from `old`. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        gone = [f"{place}/{key} is gone" for key in old if key not in new]
        kept = [key for key in old if key in new]
        return gone + [it for key in kept for it in lost(old[key], new[key], f"{place}/{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = enumerate(zip(old, new, strict=True))
        return [it for at, pair in pairs for it in lost(*pair, f"{place}/{at}")]
    return [] if old == new else [f"{place} was {old!r}, and is {new!r}"]
