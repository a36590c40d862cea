import threading

import pytest

from jaxecho.replicates.lockstep import in_a_batch, in_lockstep


class Halver:
    """A search halves its number until it is odd, and returns what is left."""

    def __init__(self):
        self.batches = []

    def halves(self, numbers):
        self.batches.append(numbers)
        return [number // 2 for number in numbers]

    def search(self, number):
        while number % 2 == 0:
            number = in_a_batch(self.halves, number)
        return number


def test_every_search_that_is_left_is_in_each_batch():
    halver = Halver()
    assert in_lockstep(halver.search, [24, 7, 20, 2]) == [3, 7, 5, 1]
    assert halver.batches == [[24, 20, 2], [12, 10], [6]]


def test_searches_that_searches_start_join_the_same_batches():
    halver = Halver()

    def of_sum(numbers):
        return halver.search(sum(in_lockstep(halver.search, numbers), 2))

    assert in_lockstep(of_sum, [[4, 6], [], [14, 10]]) == [3, 1, 7]
    assert halver.batches == [[4, 6, 2, 14, 10], [2, 14], [6]]


def test_a_question_by_itself_is_answered_at_once():
    assert Halver().search(12) == 3


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_reaches_the_caller_and_leaves_no_search_waiting(error):
    threads = []

    def answers(numbers):
        if error is KeyboardInterrupt:
            raise error
        return numbers

    def search(number):
        threads.append(threading.current_thread())
        return 1 / in_a_batch(answers, number)

    with pytest.raises(error):
        in_lockstep(lambda numbers: in_lockstep(search, numbers), [[1, 0], [2]])
    for thread in threads:
        thread.join(30)
    assert [thread.is_alive() for thread in threads] == [False] * 3
