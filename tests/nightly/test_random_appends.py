"""Days are cut into files at random, and appended, corrected and killed in random orders.

After each command the run equals one replay of the newest files that it took, or the command was refused and
changed nothing. TICKRATIO_SEEDS=200 tries that many histories.
"""

import itertools
import json
import os
import random
from collections import Counter

import pytest
from feeds import day_of, save_lines
from growing_runs import append, as_first_recorded, assert_is_replay_of, corrected, killed, named_in
from same_runs import contents

STEPS = 9


class History:
    """A vendor's deliveries of three days of two stocks, and the run that follows them."""

    def __init__(self, folder, seed):
        self.draw, self.folder, self.run = random.Random(seed), folder, folder / "run"
        rule = self.draw.choice(["feed", "match"])
        stocks = [day_of(s, day, 300, rule, seed + 50 * n) for n, s in enumerate("AB") for day in range(3)]
        self.messages = sorted(itertools.chain(*stocks), key=time_of)  # as last delivered
        self.names = (folder / f"part-{number}.jsonl" for number in itertools.count())
        self.rows = {}  # by path: the range of the messages that it has
        self.taken = []  # the paths that the run has been given, oldest first
        self.is_patched = False
        self.waiting = self.deliver(range(len(self.messages)), self.draw.randint(3, 6))

    def cut(self, rows, count):
        """Into so many ranges, which may end in mid-day, or have several days."""
        times = list(map(time_of, self.messages))
        between = [row for row in rows[1:] if times[row - 1] < times[row]]
        edges = sorted(self.draw.sample(between, min(count - 1, len(between))))
        return list(itertools.starmap(range, itertools.pairwise([rows.start, *edges, rows.stop])))

    def deliver(self, rows, count):
        return [self.write(next(self.names), part) for part in self.cut(rows, count)]

    def write(self, path, rows):
        self.rows[path] = rows
        return save_lines(path, self.messages[rows.start : rows.stop])

    def correct(self, rows):
        self.messages[rows.start : rows.stop] = corrected(self.messages[rows.start : rows.stop])
        return rows

    def step(self):
        draw = self.draw
        if self.waiting and (not self.taken or draw.random() < 0.5):
            path = self.waiting.pop(0 if draw.random() < 0.6 else draw.randrange(len(self.waiting)))
            draw.choice([self.add, self.add, self.grow])(path)
        else:
            draw.choice([self.rewrite, self.cut_anew, self.patch])(draw.choice(self.taken))

    def add(self, path):
        self.give([path])

    def grow(self, path):
        rows = self.rows[path]
        self.give([self.write(path, rows[: len(rows) // 2 + 1])])
        self.give([self.write(path, rows)])

    def rewrite(self, path):
        self.give([self.write(path, self.correct(self.rows[path]))])

    def cut_anew(self, path):
        self.taken.remove(path)
        path.unlink()
        self.give(self.deliver(self.correct(self.rows[path]), self.draw.randint(1, 3)))

    def patch(self, path):
        """A stretch of it comes again in a file of its own."""
        rows = self.draw.choice(self.cut(self.rows[path], 3))
        if not any(self.share_one_instant(rows, self.rows[other]) for other in self.taken):
            self.is_patched = True
            self.give(self.deliver(self.correct(rows), 1))

    def share_one_instant(self, rows, others):
        """Of some stock. Such files cannot be told from parts that meet within that instant."""
        ticks = (json.loads(self.messages[row]) for row in rows if row in others)
        instants = {(tick["symbol"], tick["time"]) for tick in ticks}
        return 1 in Counter(symbol for symbol, _ in instants).values()

    def give(self, paths):
        """With some of the other files, and then with whatever the refusals ask for."""
        others = [path for path in self.taken if self.draw.random() < 0.3]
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
        self.taken = [path for path in self.taken if path not in paths] + paths
        self.remove_superseded()
        rows = sorted({row for path in self.taken for row in self.rows[path]})
        assert_is_replay_of(self.run, save_lines(self.folder / "all.jsonl", [self.messages[r] for r in rows]))
        # The first release with --append could not have made a run from files that overlap.
        if not self.is_patched and self.draw.random() < 0.15:
            as_first_recorded(self.run)

    def remove_superseded(self):
        """A file that corrections have wholly replaced would undo them, if it were given without them."""
        newer = set()
        for path in self.taken[::-1]:
            if newer.issuperset(self.rows[path]):
                self.taken.remove(path)
            newer.update(self.rows[path])

    def command(self, arguments):
        """The error, if it is refused."""
        if self.draw.random() < 0.3:
            killed(self.run, self.draw.randrange(80), *arguments)
        before = contents(self.run)
        result = append(self.run, *arguments, status=(0, 2))
        if "Error: " not in result.err:
            return ""
        assert contents(self.run) == before
        return result.err


def time_of(message):
    return json.loads(message)["time"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("TICKRATIO_SEEDS", 2))))
def test_the_run_equals_one_replay_of_the_newest_files(tmp_path, seed):
    history = History(tmp_path, seed)
    for _ in range(STEPS):
        history.step()
