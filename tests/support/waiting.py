"""Waiting for another process."""

import time


def eventually(condition, seconds=30):
    """Waits until the condition holds."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result
