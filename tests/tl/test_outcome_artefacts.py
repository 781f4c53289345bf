"""An outcome that goes with how the samples were measured: their depth, amount or batch."""

import numpy as np
from drawing import planted

from muon_pesca import _model, _study
from muon_pesca._study.technical import batch_columns


def test_batches_are_told_by_name_and_shape():
    data, rng = planted(), np.random.default_rng(0)
    data.obs = data.obs[[]]
    batches = ["Batch", "seqBatch2", "plate_id", "Sequencing Run", "centre", "tissue_source_site", "run_date"]
    for name in [*batches, "platelets", "body_site", "tumor site", "Study.Group", "plate_count", "prune"]:
        data.obs[name] = rng.integers(4, size=data.n_obs)
    data.obs["Run"], data.obs["lane"], data.obs["lab"] = data.obs_names, 1, rng.choice([0.5, 1.5], data.n_obs)
    data.obs["plate"] = "p" + data.obs["plate_id"].astype(str)
    data["rna"].obs["flowcell"] = rng.choice(["a", "b"], data["rna"].n_obs)
    columns = batch_columns(_study.read_placed(data, _model.read(data, "pesca")))
    assert list(columns) == [*batches, "rna:flowcell"]
    assert columns["centre"].astype(int).equals(data.obs["centre"])
