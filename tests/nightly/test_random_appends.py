"""Days are cut into files at random, and appended, corrected and killed in random orders.

After each command the run equals one replay of the newest files that it took, or the command was refused and
changed nothing. TICKRATIO_SEEDS=200 tries that many histories.
"""

import itertools
import json
import os
import random
from contextlib import suppress
from pathlib import Path
from unittest import mock

import pytest
from feeds import day_of, save_lines
from growing_runs import append, as_first_recorded, assert_is_replay_of, corrected, named_in
from same_runs import contents

STEPS = 9


class Killed(BaseException):
    pass


class History:
    """A vendor's deliveries of three days of two stocks, and the run that follows them."""

    def __init__(self, folder, seed):
        self.draw, self.folder, self.run = random.Random(seed), folder, folder / "run"
        rule = self.draw.choice(["feed", "match"])
        stocks = [day_of(s, day, 300, rule, seed + 50 * n) for n, s in enumerate("AB") for day in range(3)]
        messages = sorted(itertools.chain(*stocks), key=time_of)
        self.names = (folder / f"part-{number}.jsonl" for number in itertools.count())
        self.newest = {}  # by path: its messages
        self.taken = set()  # the paths whose newest messages the run has
        self.waiting = self.deliver(messages, self.draw.randint(3, 6))

    def deliver(self, messages, count):
        """In so many files, which may end in mid-day, or have several days."""
        between = [
            row for row in range(1, len(messages)) if time_of(messages[row - 1]) < time_of(messages[row])
        ]
        edges = [0, *sorted(self.draw.sample(between, min(count - 1, len(between)))), len(messages)]
        return [self.write(next(self.names), messages[a:b]) for a, b in itertools.pairwise(edges)]

    def write(self, path, messages):
        self.newest[save_lines(path, messages)] = messages
        return path

    def step(self):
        draw = self.draw
        if self.waiting and (not self.taken or draw.random() < 0.5):
            path = self.waiting.pop(0 if draw.random() < 0.6 else draw.randrange(len(self.waiting)))
            return self.grow(path) if draw.random() < 0.3 else self.give([path])
        old = draw.choice(sorted(self.taken))
        messages = corrected(self.newest[old])
        if draw.random() < 0.5:
            return self.give([self.write(old, messages)])
        self.taken.remove(old)
        old.unlink()
        parts = self.deliver(messages, draw.randint(1, 3))
        return self.give(parts)

    def grow(self, path):
        messages = self.newest[path]
        self.give([self.write(path, messages[: len(messages) // 2 + 1])])
        self.give([self.write(path, messages)])

    def give(self, paths):
        """With some of the other files, and then with whatever the refusals ask for."""
        others = [path for path in sorted(self.taken) if self.draw.random() < 0.3]
        arguments = [*paths, *others, *["--redo"] * (self.draw.random() < 0.5)]
        for _ in range(4):
            if not (error := self.command(arguments)):
                break
            if "too:" in error:
                assert set(named_in(error)) <= set(map(str, self.taken)), error
                arguments += named_in(error)
            else:  # a part of a few rows may have only trades
                arguments.append("--redo" if "--redo" in error else "--skip-bad-rows")
        assert not error
        self.taken.update(paths)
        assert_is_replay_of(self.run, *sorted(self.taken))
        if self.draw.random() < 0.15:
            as_first_recorded(self.run)

    def command(self, arguments):
        """The error, if it is refused."""
        if self.draw.random() < 0.3:
            self.kill(arguments)
        before = contents(self.run)
        result = append(self.run, *arguments, status=(0, 2))
        if "Error: " not in result.err:
            return ""
        assert contents(self.run) == before
        return result.err

    def kill(self, arguments):
        """At one of its renames, by which every file reaches the disk."""
        renames, fatal, replace = itertools.count(), self.draw.randrange(80), Path.replace

        def dying(source, target):
            if next(renames) >= fatal:
                raise Killed
            return replace(source, target)

        with mock.patch.object(Path, "replace", dying), suppress(Killed):
            append(self.run, *arguments, status=(0, 2))


def time_of(message):
    return json.loads(message)["time"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("TICKRATIO_SEEDS", 3))))
def test_the_run_equals_one_replay_of_the_newest_files(tmp_path, seed):
    history = History(tmp_path, seed)
    for _ in range(STEPS):
        history.step()
