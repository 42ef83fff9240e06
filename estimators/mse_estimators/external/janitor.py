"""A small program that ends a worker's external programs and removes its folders, if it is killed.

Each line of its input is a JSON list: whether something is now in use, and that thing. It is a
process group's number, or a folder's path. The input ends when the worker does, however it ends.
"""

import contextlib
import json
import os
import shutil
import signal
import sys


def main() -> None:
    if os.fork():  # so that it is no child of the worker, and is not killed along with those
        return
    in_use: set[int | str] = set()
    for line in sys.stdin:
        is_in_use, thing = json.loads(line)
        in_use = in_use | {thing} if is_in_use else in_use - {thing}
    for group in (thing for thing in in_use if isinstance(thing, int)):
        with contextlib.suppress(OSError):
            os.killpg(group, signal.SIGKILL)
    for folder in (thing for thing in in_use if isinstance(thing, str)):
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
