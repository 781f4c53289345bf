"""The IBD study, from miniatures on loopback."""

import sys

import mudata
import pandas as pd
import pytest
from studies import quietly

from muon_pesca import datasets
from muon_pesca.datasets import _ibd


def test_both_cohorts_get_all_species_and_are_matched_by_name(tmp_path, serve):
    rdata = pytest.importorskip("rdata")
    if not hasattr(rdata, "write_rda"):
        pytest.skip("This rdata cannot write the miniatures.")
    (folder := tmp_path / "public" / "ibd").mkdir(parents=True)
    for prefix, species in zip(_ibd._PREFIXES.values(), ("Dorea", "Rothia"), strict=True):
        tables = {
            "SpeciesProfile": {"X": ["a", "b"], "Blautia": [40.0, 100.0], species: [60.0, 0.0]},
            "Metabolome": {"X": ["b", "a"], "azelate": [5.0, 7.0]},
            "Metadata": {
                "X": ["b", "a"],
                "diseaseCat": ["CD", "UC"],
                "Age": [3.0, 4.0],
                "country": ["N", "N"],
            },
        }
        for table, columns in tables.items():
            name, frame = f"{prefix}_Curated{table}", pd.DataFrame(columns)
            # rdata cannot write the text of pandas 3.
            frame = frame.astype({column: object for column in frame if frame[column].dtype != float})
            frame.columns = frame.columns.astype(object)
            rdata.write_rda(folder / f"{name}.RData", {name: frame})
    serve(folder.parent, _ibd._FILES)
    quietly(datasets.ibd("validation").write, tmp_path / "study.h5mu")
    data = quietly(mudata.read_h5mu, tmp_path / "study.h5mu")
    assert data["species"].to_df().loc["a"].to_dict() == {"Blautia": 40, "Dorea": 0, "Rothia": 60}
    assert data["metabolites"].to_df()["azelate"].to_dict() == {"a": 7, "b": 5}
    assert data.obs["diseaseCat"].to_dict() == {"a": "UC", "b": "CD"}


def test_errors_name_the_way_out(monkeypatch):
    with pytest.raises(ValueError, match="'validation'"):
        datasets.ibd("test")
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match="pip install rdata"):
        datasets.ibd()
