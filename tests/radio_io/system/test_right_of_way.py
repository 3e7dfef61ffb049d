import threading
import time

import pytest

from radio_io.system import right_of_way
from radio_io.system.right_of_way import Claim, main_thread_gives_way, suspended


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(right_of_way, "_LONGEST_STOP_S", 60)


def beside_a_busy_main_thread(air):
    """`air` runs on a thread. It is given what tells how far the main thread, which never yields, has counted."""
    count, results = [0], []
    thread = threading.Thread(target=lambda: results.append(air(lambda: count[0])))
    with main_thread_gives_way():
        thread.start()
        while thread.is_alive():
            count[0] += 1
    return results[0]


def until_it_moves(counted):
    before, deadline = counted(), time.monotonic() + 30
    while counted() < before + 100 and time.monotonic() < deadline:
        time.sleep(0.001)
    return counted() - before


def test_the_main_thread_stands_still_for_the_length_of_a_claim():
    claim = Claim()

    def air(counted):
        moved = []
        for _ in range(5):
            assert until_it_moves(counted) >= 100
            with claim, claim:
                before = counted()
                time.sleep(0.005)
                moved.append(counted() - before)
        return moved

    assert max(beside_a_busy_main_thread(air)) <= 1


def test_it_runs_while_the_air_waits_for_it():
    claim = Claim()

    def air(counted):
        with claim:
            time.sleep(0.005)
            with suspended():
                moved = until_it_moves(counted)
            before = counted()
            time.sleep(0.005)
            return moved >= 100, counted() - before <= 1

    assert beside_a_busy_main_thread(air) == (True, True)


def test_a_lock_that_it_was_stopped_with_is_no_deadlock(monkeypatch):
    monkeypatch.setattr(right_of_way, "_LONGEST_STOP_S", 0.01)
    claim = Claim()

    def air(counted):
        with claim:
            return until_it_moves(counted)

    assert beside_a_busy_main_thread(air) >= 100


def test_audio_that_comes_faster_than_real_time_loses_its_right(monkeypatch):
    monkeypatch.setattr(right_of_way, "_BLOCK_S", 100)
    claim = Claim()

    def air(counted):
        with claim:
            pass
        with claim:
            return until_it_moves(counted)

    assert beside_a_busy_main_thread(air) >= 100
