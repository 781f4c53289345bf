"""Times and events as clinical tables have them."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

from muon_pesca._study.survival import censoring_of, read_survival


def read(times, events, name="status", dtype=None):
    obs = pd.DataFrame({"months": times, name: events}, index=list("abc"), dtype=dtype)
    return read_survival(AnnData(obs=obs), ("months", name))


@pytest.mark.parametrize("dtype", [None, "category"])
@pytest.mark.parametrize(
    "events",
    [
        ["1:DECEASED", "0:LIVING", "[Not Available]"],
        ["1:Recurred/Progressed", "0:DiseaseFree", None],
        ["Dead", "Alive ", "Not Reported"],
        ["yes", "NO", "unknown"],
    ],
)
def test_events_in_words(events, dtype):
    np.testing.assert_array_equal(read([1, 2, 3], events, dtype=dtype), [[1, 2, np.nan], [1, 0, np.nan]])


@pytest.mark.parametrize("dtype", [None, "category"])
def test_times_in_text(dtype):
    times, _ = read(["1.5", "[Not Available]", "30"], [1, 1, 0], dtype=dtype)
    np.testing.assert_array_equal(times, [1.5, np.nan, 30])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["1.5", ">60", "3"], [1, 0, 0]), "holds '>60'"),
        (([1, 2, 3], ["1:Alive", "0:Dead", "0:Dead"]), "holds '1:Alive'"),
        (([1, 2, 3], ["Dead", "Relapsed", "Alive"]), "holds 'Relapsed'"),
        (([1, 2, 3], ["yes", "no", "no"], "censor"), "may mean the event or its absence"),
    ],
)
def test_what_could_be_misread_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read(*arguments)


@pytest.mark.parametrize("name", ["alive", "is_censored", "Censorship", "CNSR", "relapse_free"])
def test_columns_in_which_1_is_no_event(name):
    np.testing.assert_array_equal(read([1, 2, 3], [1, 0, 0], name).events, [0, 1, 1])
    np.testing.assert_array_equal(read([1, 2, 3], ["alive", "dead", "dead"], name).events, [0, 1, 1])


def clinical(**columns):
    return AnnData(obs=pd.DataFrame(columns).rename(index=str))


def test_times_for_the_dead_alone():
    dead, days = np.arange(12) < 4, np.arange(12.0) + 5
    columns = {"days_to_death": np.where(dead, days, np.nan), "died": dead}
    with pytest.raises(ValueError, match="no time for 8 samples without the event"):
        read_survival(clinical(**columns, followup_months=days / 30), list(columns))
    data = clinical(**columns, days_to_last_follow_up=np.where(dead, np.nan, days))
    np.testing.assert_array_equal(read_survival(data, list(columns)), [days, dead])


def censoring(time, others, subjects=range(12)):
    rng = np.random.default_rng(0)
    data = clinical(**{time: np.arange(12.0)}, **{name: rng.permutation(12) % 2 for name in others.split()})
    return censoring_of(data, time, np.array(subjects))


@pytest.mark.parametrize(
    ("time", "others", "event"),
    [
        ("OS_MONTHS", "DFS_STATUS OS_STATUS", "OS_STATUS"),
        ("PFI.time", "OS PFI", "PFI"),
        ("futime", "fustat sex", "fustat"),
        ("time", "status", "status"),
        ("days_to_last_followup", "vital_status", "vital_status"),
        ("Overall Survival (Months)", "ER_status died", "died"),
        ("TTT", "died treatedAfter", "treatedAfter"),
        ("time_to_stroke", "died stroke", "stroke"),
        ("OS_MONTHS", "ER_status", None),
        ("age_years", "died", None),
        ("smoking_years", "smoking_status died", None),
        ("disease_duration", "disease_status DFS_STATUS", None),
        ("time_to_freezing", "died", None),
        ("followup_bmi", "died", None),
        ("survey_score", "died", None),
    ],
)
def test_the_events_of_a_time(time, others, event):
    assert censoring(time, others) == event


def test_the_time_of_a_visit_is_not_censored():
    assert censoring("days", "died", np.arange(12) // 3) is None


def test_a_time_whose_events_are_unclear_is_refused():
    with pytest.raises(ValueError, match=r"survival=.*'died'"):
        censoring("PFS_months", "died")
