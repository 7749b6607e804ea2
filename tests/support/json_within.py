"""usage: json_within.py EARLIER LATER. Fails unless the later JSON holds all that the earlier does."""

import json
import sys
from pathlib import Path


def check(earlier: object, later: object, path: str) -> None:
    if isinstance(earlier, dict) and isinstance(later, dict):
        for key, value in earlier.items():
            check(value, later.get(key, "nothing"), f"{path}.{key}")
    elif isinstance(earlier, list) and isinstance(later, list) and len(earlier) == len(later):
        for index, value in enumerate(earlier):
            check(value, later[index], f"{path}[{index}]")
    elif earlier != later:
        sys.exit(f"{path} was {earlier}, and is now {later}")


check(json.loads(Path(sys.argv[1]).read_text()), json.loads(Path(sys.argv[2]).read_text()), "")
