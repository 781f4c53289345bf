"""The tests of the factors that the report and the workbook show, made without touching the user's object."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from anndata import AnnData

from ... import _study, tl
from ..._model import Stored, is_fit
from ..._model.choice import shuffled
from ..._model.outcomes import outcomes
from ..._model.slots import OBS, Slots

MOST_SAMPLES = 10_000
_MOST_COLUMNS, _MOST_LEVELS = 100, 40
# These are matched against a heading's words, in lower case and with a space between them.
_TIME_TO_EVENT = re.compile(
    r"\b(os|pfs|dfs|dss|rfs|efs|mfs|dmfs|drfs|css|pfi|dfi|tt[dtpref]|ttft|fu|lfu|t2\w+)(time|days|months|years)?\b"
    r"|surv|follow ?up|\b(time|day|week|month|year)s? ?(to|until)(?! (birth|diagnosis))(?!tal)"
)
_TIME = re.compile(r"time\b|\b(day|week|month|year)s\b|\bduration")
_AGE = re.compile(r"\bage\b|birth")
_EVENT = re.compile(r"\bstat(us)?\b|fustat|event|cens|died|dead|death|deceased|vital|relaps|recurr|progress")


@dataclass(frozen=True)
class Run:
    """One call of ``tl.associate``, over which the p-values were adjusted."""

    table: pd.DataFrame
    #: The user made the call, and not the report.
    asked: bool
    #: None if the object does not record it.
    adjust: list[str] | None = None
    subjects: str | None = None
    within: str | None = None
    survival: dict[str, tuple[str, str]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return list(self.table["covariate"].unique())


@dataclass(frozen=True)
class Tests:
    #: The fit and the metadata without the measurements, for a random part of a large study.
    light: AnnData
    runs: list[Run]
    #: For each outcome that was tested, its name in the runs.
    outcomes: dict[str, str]
    #: The columns that are, or look like, times to an event.
    times: list[str]

    @property
    def untested_times(self) -> list[str]:
        """Those that no test had, if the report chose the columns."""
        used = {name for run in self.runs for name in (*run.names, *sum(run.survival.values(), ()))}
        return [] if any(run.asked for run in self.runs) else [own for own in self.times if own not in used]


def tests_of(stored: Stored) -> Tests:
    """Return the stored tests, or else those of every column; and those of each outcome in any case."""
    runs = [_stored_run(stored)] if "associations" in stored.uns else []
    learnt = outcomes(stored).values()
    pairs = [own.columns.tolist() for own in learnt if own.kind == "survival"]
    pairs += [pair for run in runs for pair in run.survival.values()]
    named = [name for run in runs for name in (*run.names, run.within, *sum(run.survival.values(), ()))]
    named += [name for own in learnt for name in (*own.columns, *own.adjust["covariate"])]
    light = _stand_in(stored, named)
    times = list(dict.fromkeys([*(time for time, _ in pairs), *_likely_times(light.obs)]))

    tested: dict[str, str] = {}
    for own in learnt:
        name, columns = own.name, tuple(own.columns.tolist())
        if known := [each for run in runs for each in _names_for(run, name, columns)]:
            tested[name] = known[0]
        elif all(column in light.obs for column in columns):
            adjust = [column for column in own.adjust["covariate"].unique() if column in light.obs]
            keys, survival = ([], {name: columns}) if own.kind == "survival" else ([name], {})
            runs.append(_run(stored.key, light, keys, adjust, survival))
            tested[name] = name
    if "associations" not in stored.uns:
        spared = {stored.params.get("subjects"), *tested, *times, *(event for _, event in pairs)}
        # Subtypes are made from the factors.
        spared |= {Slots(key)[n] for key, entry in stored.data.uns.items() if is_fit(entry) for n in OBS}
        names = [name for name, column in light.obs.items() if name not in spared and _is_testable(column)]
        if names:
            runs.append(_run(stored.key, light, names[:_MOST_COLUMNS], [], {}))
    runs = [replace(run, table=run.table.dropna(subset="pvalue")) for run in runs]
    runs = [run for run in runs if len(run.table)]
    tested = {name: own for name, own in tested.items() if any(own in run.names for run in runs)}
    return Tests(light, runs, tested, [name for name in times if name in light.obs])


def _stored_run(stored: Stored) -> Run:
    table = stored.table("associations")
    table = table.astype(dict.fromkeys(table.select_dtypes("category"), object))
    if "association_arguments" not in stored.uns:
        # Only a test of ranks on independent samples says by its name that nothing was held fixed.
        plain = table["test"].isin(["mannwhitney", "spearman", "kruskal"]).any()
        return Run(table, True, [] if plain else None, stored.params.get("subjects"))
    rows = stored.table("association_arguments").to_numpy()

    def given(argument: str) -> list[tuple[str, str]]:
        return [(name, column) for own, name, column in rows if own == argument]

    adjust, subjects, within = ([column for _, column in given(n)] for n in ("adjust", "subjects", "within"))
    survival = {name: (time, dict(given("event"))[name]) for name, time in given("time")}
    return Run(table, True, adjust, next(iter(subjects), None), next(iter(within), None), survival)


def _names_for(run: Run, name: str, columns: tuple[str, ...]) -> list[str]:
    """Return the name under which a run has tested an outcome, if it has."""
    as_survival = run.table["test"][run.table["covariate"] == name].str.startswith("cox")
    same = name not in run.survival and len(as_survival) and as_survival.any() == (len(columns) == 2)
    return [own for own, pair in run.survival.items() if pair == columns and run.asked] + [name] * bool(same)


def _run(key: str, light: AnnData, keys: list[str], adjust: list[str], survival: dict) -> Run:
    with warnings.catch_warnings():
        # The user asked for none of these tests, so one that cannot be made is no news.
        warnings.filterwarnings("ignore", "Column .* was not tested")
        table = tl.associate(light, keys, adjust=adjust, survival=survival or None, key=key)
    return Run(table, False, adjust, light.uns[key]["params"].get("subjects"), None, survival)


def _stand_in(stored: Stored, named: Sequence[str | None]) -> AnnData:
    data, params = stored.data, stored.params
    rows = some_rows(data.obs_names, MOST_SAMPLES)
    modalities = _study.modalities_of(data)
    own = [str(name) for adata in modalities.values() for name in adata.obs]
    pulled = {f"{name}:{column}" for name, adata in modalities.items() for column in adata.obs}
    named = [params.get("subjects"), params.get("smooth"), *named]
    columns = {}
    for name in dict.fromkeys([*(name for name in data.obs if name not in pulled), *own, *named]):
        if isinstance(name, str):
            # The modalities may disagree on a column of theirs, and a stored test may be about none.
            with suppress(KeyError, ValueError):
                columns[name] = _study.obs_column(data, name).iloc[rows]
    if stored.projected and params.get("subjects") not in columns:
        params["subjects"] = None
    slots = [slot for slot in (f"X_{stored.key}", *stored.model_slots) if slot in data.obsm]
    obsm = {slot: np.asarray(data.obsm[slot])[rows] for slot in slots}
    if (key := stored.designs.smooth) is not None and key not in columns:
        obsm[key] = _study.read_positions(data, key, stored.observed)[rows]
    return AnnData(
        obs=pd.DataFrame(columns, index=data.obs_names[rows]),
        obsm=obsm,
        uns={stored.key: {**stored.uns, "params": params}},
    )


def some_rows(names: pd.Index, n: int) -> np.ndarray:
    """Pick by a hash of the name, so that the order of the rows has no say."""
    return np.sort(shuffled(names)[:n])


def _likely_times(obs: pd.DataFrame) -> Iterator[str]:
    """A heading may say so outright, as "OS_MONTHS" does. A mere "time" counts beside a column of events."""
    words = {
        name: re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name.rpartition(":")[2]).lower() for name in obs
    }
    has_events = any(_EVENT.search(text) and obs[name].nunique() <= 3 for name, text in words.items())
    for name, text in words.items():
        if obs[name].dtype.kind in "iufm" and obs[name].nunique() > 3:
            is_time = obs[name].dtype.kind == "m" or (_TIME.search(text) and not _AGE.search(text))
            if _TIME_TO_EVENT.search(text) or (has_events and is_time):
                yield name


def _is_testable(column: pd.Series) -> bool:
    n_levels = column.nunique()
    return n_levels > 1 and (
        column.dtype.kind in "biufmM" or n_levels <= min(_MOST_LEVELS, column.count() / 2)
    )
