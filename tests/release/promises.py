"""What it means for one release to give all that an earlier one gave."""

import json
import os
import subprocess
import sys
from pathlib import Path


def printed_by(script, *arguments, env=None):
    """Run a script of this folder, on this checkout or in a release's `env`, and read its JSON."""
    command = [sys.executable, Path(__file__).with_name(script), *map(str, arguments)]
    return json.loads(subprocess.check_output(command, env=os.environ | (env or {})))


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
