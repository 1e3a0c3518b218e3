"""The status, the gaps and the round-off of a registry's export."""

import re
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import nbiv

QUICK = {"learners": "glm", "repeats": 1, "folds": 3}


def cohort(n=800, seed=1):
    """Days to death, to loss or to the close at day 1826."""
    rng = np.random.default_rng(seed)
    z, age = rng.normal(size=(2, n))
    d = (z + rng.normal(size=n) > 0) * 1
    death = rng.exponential(2500 * np.exp(-1.2 * d - 0.3 * age))
    end = np.minimum(rng.exponential(4000, n), 1826)
    days = np.ceil(np.minimum(death, end))
    return pd.DataFrame({"days": days, "s": (death <= end) * 1, "d": d, "z": z, "age": age})


FRAME = cohort()
DEAD = FRAME["s"] == 1
CNSR = np.select([DEAD, FRAME["days"] == 1826], [0, 1], 2)
SOME = FRAME.index % 4 == 0


def study(frame=FRAME, status="s", horizon=730, covariates=("age",), **options):
    return nbiv.Study(
        frame, "days", "d", "z", covariates, status=status, horizon=horizon, **options
    )


def labelled(path, values, label=None, codes=None):
    more = {"column_labels": {"s": label}, "variable_value_labels": codes and {"s": codes}}
    pyreadstat.write_sav(FRAME.assign(s=values), path / "f.sav", **more)
    return nbiv.read(path / "f.sav")


@pytest.mark.parametrize(
    ("options", "endings"),
    [
        ({"event": 0, "censored": [1, 2]}, [1, 0, 0]),
        ({"censored": {"2", 1.0}}, [1, 0, 0]),
        ({"event": 0, "censored": 1}, [1, 0, 2]),
    ],
)
def test_kinds_of_censoring(options, endings):
    found = study(FRAME.assign(CNSR=CNSR), "CNSR", **options)
    assert (found.follow_up.ending.tolist(), found.warnings) == (
        np.take(endings, CNSR).tolist(),
        [],
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event": 0}, r"give censored=\[1, 2\]"),
        ({"censored": 1}, "Say which one is the event"),
        ({"event": 1, "censored": [1, 2]}, "cannot also be listed"),
        ({"censored": [0, 1, 2]}, "no row had the event"),
        ({"censored": [1, 3]}, "3 is not a value"),
        ({"censored": 1, "status": None, "horizon": None}, "censored= is for a time"),
    ],
)
def test_codes_that_do_not_add_up_are_refused(options, message):
    with pytest.raises(nbiv.InputError, match=message):
        study(FRAME.assign(s=CNSR), **options)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([1, 0, 2], {"event": 1, "censored": 2}),
        ([1, 9, 0], {"event": 1}),
        (["dead", "moved", "alive"], {"event": "dead"}),
    ],
)
def test_a_value_that_would_compete_by_a_guess_is_refused(values, options):
    frame = FRAME.assign(s=np.take(values, CNSR))
    with pytest.raises(nbiv.InputError, match=f"'{values[1]}' would be a competing event"):
        study(frame, **options)
    found = study(frame, **options, as_is="s")
    assert found.follow_up.ending.tolist() == np.take([1, 2, 0], CNSR).tolist()


@pytest.mark.parametrize(
    "name", ["CNSR", "censored", "alive", "OSCNSR", "death_cens", "isAlive", "event_free"]
)
def test_a_status_named_for_censoring_is_refused_until_the_event_is_named(name):
    frame = FRAME.assign(**{name: ~DEAD})
    with pytest.raises(nbiv.InputError, match=r"suggests the reverse.*event=0"):
        study(frame, name)
    for said in (study(frame, name, event=0), study(frame, name, censored=1)):
        assert (said.follow_up.ending.tolist(), said.warnings) == (FRAME["s"].tolist(), [])


@pytest.mark.parametrize(
    "name", ["survival_status", "uncensored", "census", "death_censored_graft_failure"]
)
def test_other_names_are_not(name):
    assert study(FRAME.assign(**{name: DEAD}), name).warnings == []


@pytest.mark.parametrize(
    ("label", "refused"),
    [
        ("Alive at last contact", True),
        ("Status (1 = censored, 0 = dead)", True),
        ("Status (1 = dead, 0 = censored)", False),
    ],
)
def test_a_variable_label_counts_as_a_name(tmp_path, label, refused):
    with pytest.raises(nbiv.InputError, match="the reverse") if refused else nullcontext():
        assert study(labelled(tmp_path, FRAME["s"], label)).warnings == []


@pytest.mark.parametrize("words", [("Dead", "Alive"), ("Event", "Censored"), ("Died", "Other")])
def test_value_labels_that_say_the_reverse_need_the_event(tmp_path, words):
    frame = labelled(tmp_path, 1 - FRAME["s"], codes=dict(enumerate(words)))
    with pytest.raises(nbiv.InputError, match=r"reverse of the usual.*event=0"):
        study(frame)
    assert study(frame, event=words[0]).follow_up.ending.tolist() == FRAME["s"].tolist()
    assert not study(labelled(tmp_path, FRAME["s"], "cens", dict(enumerate(words[::-1])))).warnings


@pytest.mark.parametrize("missing", ["drop", "adjust", "error"])
@pytest.mark.parametrize(
    ("name", "kept", "message"),
    [
        ("days", DEAD, f"missing in {sum(~DEAD)} of the {sum(~DEAD)} rows with s = 0 and in 0 of"),
        ("days", ~DEAD, "'days' follow the outcome"),
        ("age", DEAD, "'age' follow the outcome"),
        ("s", DEAD, "has one value and many gaps"),
    ],
)
def test_a_column_for_the_dead_alone_is_refused(name, kept, message, missing):
    with pytest.raises(nbiv.InputError, match=message):
        study(FRAME.assign(**{name: FRAME[name].where(kept)}), missing=missing)


@pytest.mark.parametrize("missing", ["drop", "adjust"])
@pytest.mark.parametrize(
    ("name", "gaps"),
    [
        ("days", FRAME["days"] == 1826),
        ("days", SOME & DEAD),
        ("s", FRAME["days"] == 1826),
        ("age", SOME & DEAD),
    ],
)
def test_gaps_that_follow_the_outcome_are_named_and_adjusting_is_not_advised(name, gaps, missing):
    frame = FRAME.assign(**{name: FRAME[name].mask(gaps)})
    if name != "age":
        with pytest.raises(nbiv.InputError, match=f"{name!r} follow the outcome.*as_is={name!r}"):
            study(frame, missing=missing)
    warnings = study(frame, missing=missing, as_is=name).warnings
    assert f"The gaps in {name!r} follow the outcome" in warnings[0]
    assert "missing='adjust'" not in " ".join(warnings)


def test_so_it_is_for_a_binary_outcome():
    frame = FRAME.assign(age=FRAME["age"].mask(SOME & DEAD))
    assert "'age' follow the outcome" in nbiv.Study(frame, "s", "d", "z", "age").warnings[0]


@pytest.mark.parametrize("name", ["days", "s", "age"])
def test_gaps_at_random_are_not(name):
    rng = np.random.default_rng(0)
    frames = (FRAME.assign(**{name: FRAME[name].mask(rng.random(800) < 0.2)}) for _ in range(15))
    assert all("missing='adjust' would keep" in study(each).warnings[0] for each in frames)


@pytest.mark.parametrize(
    "blur", [lambda k: k * 0.1, lambda k: np.float32(k / 10), lambda k: 62.1 + k / 10 - 62.1]
)
def test_a_time_within_round_off_of_the_horizon_is_at_it(blur):
    visits = np.ceil(FRAME["days"] / 365)
    exact, blurred = (study(FRAME.assign(days=t), horizon=0.3) for t in (visits / 10, blur(visits)))
    np.testing.assert_array_equal(blurred.y, exact.y)
    curves = [nbiv.survival(each, [0.1, 0.3, 0.4], **QUICK).table for each in (exact, blurred)]
    pd.testing.assert_frame_equal(*curves)


def test_round_off_breaks_no_tie():
    visits = np.ceil(FRAME["days"] / 365)
    times = np.where(DEAD, visits * 0.1, visits / 10)
    found = study(FRAME.assign(days=times), horizon=0.5).follow_up.time
    assert len(set(found)) == len(set(visits)) < len(set(times))


@pytest.mark.parametrize("whole", [np.ceil, np.asarray])
def test_exploding_weights_are_refused_with_the_column_and_a_horizon_that_works(whole):
    """The year of entry fixes the close of follow-up, but for 3% who were traced for longer."""
    frame, rng = cohort(2000), np.random.default_rng(0)
    frame["entry_year"] = whole(rng.uniform(2011, 2017, 2000))
    close = 2020 + 2 * (rng.random(2000) < 0.03) - frame["entry_year"]
    death = whole(rng.exponential(7 * np.exp(-0.8 * frame["d"])))
    frame = frame.assign(days=np.minimum(death, close), s=death <= close)

    def fit(horizon):
        return nbiv.estimate(study(frame, "s", horizon, ["age", "entry_year"]), "2sls", **QUICK)

    with pytest.raises(nbiv.InputError, match=r"swamp.*turns most on 'entry_year'") as refusal:
        fit(5)
    horizon = float(re.search(r"horizon=([\d.]+)", str(refusal.value))[1])
    found, truth = fit(horizon), np.exp(-horizon / 7) - np.exp(-horizon / 7 * np.exp(0.8))
    assert (horizon, found.warnings) == (3, [])
    assert abs(found.estimate - truth) < 3 * found.se < 0.2


def test_a_time_with_a_word_in_it_is_refused_along_with_the_other_doubts():
    frame = FRAME.assign(
        days=FRAME["days"].astype(object).mask(FRAME.index < 9, "Unknown"), CNSR=~DEAD
    )
    with pytest.raises(nbiv.InputError, match=r"(?s)2 things.*'Unknown'.*na=.*'CNSR' suggests"):
        study(frame, "CNSR")
