"""Waiting for another process."""

import time


def eventually(condition, seconds=30):
    """Waits until the condition gives a true value, and returns that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"the condition did not hold within {seconds} s"
        time.sleep(0.01)
    return result
