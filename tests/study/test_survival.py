"""Times and events as clinical tables have them."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

from muon_pesca._study.survival import read_survival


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
