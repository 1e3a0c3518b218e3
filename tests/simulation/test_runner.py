import json
import math
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

from nbiv import InputError
from nbiv.simulation import Cell, load, run

FORMAT_1 = Path(__file__).parent / "store-format-1"


class Log(list):
    """A store takes any two of these for the same."""

    def __reduce__(self):
        return list, ()


def noise(name, calls=None, **settings):
    def replicate(seed):
        if calls is not None:
            calls.append((name, seed))
        return {"x": np.random.default_rng(seed).normal()}

    return Cell(name, replicate, settings)


def serial(cells, reps, store, **options):
    return run(cells, reps, store, n_jobs=1, progress=False, **options)


def only_file(store):
    (file,) = store.glob("*/*")
    return file


def test_results_do_not_depend_on_order_company_or_restarts(tmp_path):
    whole = serial([noise("a"), noise("b")], 9, tmp_path / "whole")
    serial(noise("b"), 4, tmp_path / "pieces")
    pieces = serial([noise("c"), noise("b"), noise("a")], 9, tmp_path / "pieces")
    for name in "ab":
        assert_frame_equal(whole[name].values, pieces[name].values, check_exact=True)
    assert len(set(whole["a"].values.x) | set(whole["b"].values.x)) == 18


def test_workers_run_a_module_as_it_was_last_edited(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for number in (1, 22):
        (tmp_path / "edited.py").write_text(f"def replicate(seed): return {{'x': {number}}}")
        cell = Cell("a", import_module("edited").replicate)
        found = run(cell, 4, tmp_path / str(number), n_jobs=2)["a"]
        del sys.modules["edited"]
        assert found.values.x.tolist() == [number] * 4


def test_seeds_are_distinct_and_fit_32_bits():
    cell = noise("a")
    seeds = {cell.seed(replicate) for replicate in range(100_000)}
    assert len(seeds) == 100_000
    assert 0 <= min(seeds) < max(seeds) < 2**32


def test_a_rerun_does_only_what_is_missing_and_lagging_cells_first(tmp_path):
    calls = Log()
    a, b = noise("a", calls), noise("b", calls)
    serial(a, 2, tmp_path)
    calls.clear()
    serial([a, b], 4, tmp_path)
    order = [(b, 0), (b, 1), (a, 2), (b, 2), (a, 3), (b, 3)]
    assert calls == [(cell.name, cell.seed(number)) for cell, number in order]
    assert len(serial([a, b], 3, tmp_path)["a"]) == 3
    assert len(calls) == 6
    assert len(load(tmp_path)["a"]) == 4


def test_shards_split_the_work_and_their_stores_merge_by_copying(tmp_path):
    calls = Log()
    cells = [noise("a", calls), noise("b", calls)]
    for part in (3, 1, 2):
        done = serial(cells, 12, tmp_path / str(part), shard=f"{part}/3")
        assert [len(replicates) for replicates in done.values()] == [4, 4]
        shutil.copytree(tmp_path / str(part), tmp_path / "merged", dirs_exist_ok=True)
    assert len(calls) == len(set(calls)) == 24
    whole = serial(cells, 12, tmp_path / "whole")
    assert_frame_equal(load(tmp_path / "merged")["b"].values, whole["b"].values)


def test_other_settings_are_refused_before_any_work(tmp_path):
    serial(noise("a", n=np.int64(5), cuts=(1, 2)), 2, tmp_path)
    serial(noise("a", cuts=[1, 2], n=5), 2, tmp_path)
    calls = Log()
    with pytest.raises(InputError, match=r"other settings \(n was 5, now 6\)"):
        serial([noise("b", calls), noise("a", calls, n=6, cuts=[1, 2])], 3, tmp_path)
    assert calls == []


def test_stores_merged_from_other_settings_are_refused(tmp_path):
    serial(noise("a", n=5), 2, tmp_path / "one")
    serial(noise("a"), 2, tmp_path / "two")
    shutil.copytree(tmp_path / "one", tmp_path / "two", dirs_exist_ok=True)
    with pytest.raises(InputError, match="other settings"):
        load(tmp_path / "two")


def test_names_that_look_alike_as_folders_stay_apart(tmp_path):
    names = ["a b", "A b", "a/b", "../a b", "é" * 300]
    serial([noise(name) for name in names], 1, tmp_path / "store")
    assert sorted(load(tmp_path / "store")) == sorted(names)
    assert [path.name for path in tmp_path.iterdir()] == ["store"]


def test_failures_are_counted_shown_and_retried_on_request(tmp_path, capsys):
    broken = Log([noise("a").seed(1), noise("a").seed(3)])
    cell = Cell("a", lambda seed: {"x": 1 / (seed not in broken)})
    serial(cell, 5, tmp_path)
    broken.clear()
    capsys.readouterr()
    result = serial(cell, 5, tmp_path)["a"]
    assert list(result.failures.index) == [1, 3]
    assert result.averages().loc["x", ["replicates", "failed"]].tolist() == [3, 2]
    assert re.search("2 of 5 .* failed.*ZeroDivisionError", capsys.readouterr().err)
    assert serial(cell, 5, tmp_path, retry_failed=True)["a"].values.x.tolist() == [1] * 5


@pytest.mark.parametrize("returned", [None, [1.0], {"x": "1"}, {"x": np.ones(2)}, {1: 1.0}])
def test_a_result_that_is_not_a_dict_of_numbers_is_a_failure(tmp_path, returned):
    result = serial(Cell("a", lambda seed: returned), 1, tmp_path)["a"]
    assert result.failures[0].startswith("InputError")


def test_every_kind_of_number_comes_back_exactly_from_strict_json(tmp_path):
    values = {"a": 0.1 + 0.2, "b": np.True_, "c": np.int8(3), "d": -math.inf, "e": math.nan}
    row = serial(Cell("a", lambda seed: values), 1, tmp_path)["a"].values.loc[0]
    np.testing.assert_array_equal(row, [0.1 + 0.2, 1, 3, -math.inf, math.nan])
    for line in only_file(tmp_path).read_text().splitlines():
        json.loads(line, parse_constant=pytest.fail)


def test_a_replicate_has_one_thread(tmp_path):
    cell = Cell("a", lambda seed: {"most": max(p["num_threads"] for p in threadpool_info())})
    with threadpool_limits(2):  # the tests themselves run on one
        assert serial(cell, 1, tmp_path)["a"].values.most[0] == 1


@pytest.mark.parametrize("kept", [0.0, 0.02, 0.5, 0.99])
def test_a_file_cut_short_anywhere_resumes(tmp_path, kept):
    before = serial(noise("a"), 5, tmp_path)["a"]
    file = only_file(tmp_path)
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert_frame_equal(serial(noise("a"), 5, tmp_path)["a"].values, before.values)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"replicate": 1,', '"replicate" 1,', "Line 3 of .* is damaged"),
        ('"format": 1', '"format": 2', "store format 2"),
    ],
)
def test_an_unreadable_file_is_named(tmp_path, old, new, message):
    serial(noise("a"), 3, tmp_path)
    file = only_file(tmp_path)
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        serial(noise("a"), 3, tmp_path)


def test_a_format_1_store_is_read_and_extended(tmp_path):
    """The fixture must never be regenerated: it stands for the stores that users hold."""
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    stored = load(tmp_path)["kept n=3"]
    assert stored.settings == {"n": 3}
    np.testing.assert_array_equal(stored.values.x, [0.5, math.inf, math.nan, 2.0])
    assert list(stored.failures.index) == [2]
    cell = Cell("kept n=3", lambda seed: {"x": 7}, {"n": 3})
    assert stored.log.seed.tolist() == [cell.seed(number) for number in range(4)]
    extended = serial(cell, 5, tmp_path, allow_changed=True)["kept n=3"]
    np.testing.assert_array_equal(extended.values.x, [0.5, math.inf, math.nan, 2.0, 7.0])


def test_a_mix_of_versions_is_pointed_out(tmp_path, monkeypatch):
    serial(noise("a"), 1, tmp_path)
    monkeypatch.setattr("nbiv.simulation.cells.__version__", "99.0")
    assert "and 99.0" in serial(noise("a"), 2, tmp_path)["a"].warnings[0]


def test_progress_counts_replicates_and_failures(tmp_path, capsys):
    first = noise("a").seed(0)
    run(Cell("a", lambda seed: {"x": 1 / (seed != first)}), 3, tmp_path, n_jobs=1)
    assert "3 of 3 replicates, 1 failed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reps": 0}, "reps must"),
        ({"reps": 2.5}, "reps must"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"shard": "0/3"}, "from 1 to n"),
        ({"shard": "4/3"}, "from 1 to n"),
        ({"shard": "1"}, "from 1 to n"),
        ({"cells": []}, "must be a Cell"),
        ({"cells": [noise("a"), noise("a")]}, "2 cells are named 'a'"),
        ({"store": __file__}, "is a file"),
        ({"n_jobs": 2, "scheduler": "unused"}, "not both"),
    ],
)
def test_bad_arguments(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        run(**{"cells": noise("a"), "reps": 1, "store": tmp_path} | arguments)


def test_settings_must_be_json_and_a_store_must_exist(tmp_path):
    with pytest.raises(InputError, match="JSON"):
        noise("a", model=object())
    with pytest.raises(InputError, match="no stored replicates"):
        load(tmp_path / "absent")
