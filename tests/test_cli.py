import shutil
import signal
import socket
import subprocess
import sys
import tracemalloc

import anndata
import h5py
import matplotlib.pyplot as plt
import mudata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import muon_pesca as pesca
from muon_pesca import _cli
from muon_pesca._cli import saved_objects
from muon_pesca._compat import quiet_mudata


def run(command):
    return _cli.main(command.split())


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with quiet_mudata():
        yield


def simulated():
    """Nine local factors, with matrices of every kind that must come through."""
    data = pesca.datasets.simulate(1, n_samples=60, n_features=(60, 50, 40))
    data["X1"].layers["other"] = sparse.csc_matrix(data["X1"].X > 2, dtype="float32")
    data["X2"].X = sparse.csr_matrix(data["X2"].X)
    data["X3"].raw = data["X3"].copy()
    return data


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "in.h5mu"
    with quiet_mudata():
        simulated().write(path)
    return path


@pytest.fixture
def input_file(saved, in_empty_folder):
    shutil.copy(saved, "in.h5mu")


@pytest.fixture
def study(input_file):
    """What in.h5mu holds."""
    return simulated()


@pytest.fixture(scope="module")
def fitted():
    """The study as the library fits it, shared by all tests: leave it as it is."""
    with quiet_mudata():
        data = simulated()
    pesca.tl.fit(data)
    return data


@pytest.fixture
def refusal(capsys, monkeypatch, tmp_path):
    """Run a command that must fail before the fit and change no file, and return its one line."""
    monkeypatch.setattr(pesca.tl, "fit", lambda *_, **__: pytest.fail("The fit was started."))

    def refuse(command):
        before = sorted(tmp_path.rglob("*"))
        assert run(command) == 1
        assert sorted(tmp_path.rglob("*")) == before
        (line,) = capsys.readouterr().err.splitlines()
        assert line.startswith("pesca: error: ")
        return line

    return refuse


def assert_whole_and_fitted(path, study, fitted):
    written = mudata.read_zarr(path) if path.endswith(".zarr") else mudata.read_h5mu(path)
    assert list(written.mod) == ["X1", "X2", "X3"]
    assert np.array_equal(written["X1"].X, study["X1"].X)
    assert (written["X1"].layers["other"] != study["X1"].layers["other"]).nnz == 0
    assert (written["X2"].X != study["X2"].X).nnz == 0
    raw = anndata.read_zarr(f"{path}/mod/X3").raw if path.endswith(".zarr") else written["X3"].raw
    assert np.array_equal(raw.X, study["X3"].X)
    assert list(raw.var_names) == list(study["X3"].var_names)
    assert np.array_equal(written.obsm["true_scores"], study.obsm["true_scores"])
    np.testing.assert_allclose(written.obsm["X_pesca"], fitted.obsm["X_pesca"], atol=0.01)


def test_fit_prints_the_factors_and_writes_both_files(study, fitted, tmp_path, capsys):
    assert run("fit in.h5mu -o out.h5mu --figure out.pdf") == 0
    printed, logged = capsys.readouterr()
    assert_whole_and_fitted("out.h5mu", study, fitted)
    assert (tmp_path / "out.pdf").read_bytes().startswith(b"%PDF")
    assert "gaussian" in logged.lower()
    assert "warning" not in logged
    assert "local (in some modalities)\n" in printed and "reliable factor" in printed
    shares = pesca.get.variance_explained(fitted).loc["Factor1"]
    expected = ["Factor1", *(f"{100 * share:.1f}" if share else "-" for share in shares)]
    assert expected in [line.split() for line in printed.splitlines()]


@pytest.mark.parametrize(
    "command",
    [
        "in.h5mu -o in.h5mu",
        "in.zarr -o in.zarr",
        "in.h5mu --backed -o in.h5mu",
        "in.h5mu --backed -o out.zarr",
        "in.zarr --backed -o out.h5mu",
    ],
)
def test_formats_and_writing_over_the_input(study, fitted, command, tmp_path, monkeypatch):
    if command.endswith(".zarr"):
        # A whole fit is hundreds of small files here. tests/results takes one through zarr.
        monkeypatch.setattr(
            pesca.tl, "fit", lambda data, **_: data.obsm.update(X_pesca=fitted.obsm["X_pesca"])
        )
        monkeypatch.setattr(_cli.outputs, "describe", str)
    if "in.zarr" in command:
        study.write_zarr("in.zarr")
    assert run(f"fit {command}") == 0
    assert_whole_and_fitted(command.split()[-1], study, fitted)
    assert not list(tmp_path.glob(".*"))


def test_an_anndata_stays_one_or_becomes_a_modality(study):
    study["X1"].write("in.h5ad")
    assert run("fit in.h5ad -o out.h5ad --scale") == 0
    assert run("fit in.h5ad -o out.h5mu") == 0
    scales = anndata.read_h5ad("out.h5ad").var["pesca_scale"]
    np.testing.assert_allclose(scales, study["X1"].X.std(axis=0), rtol=0.02)
    assert pesca.get.structure(mudata.read_h5mu("out.h5mu")).sum().to_dict() == {"X": 6}


@pytest.mark.parametrize("suffix", [".h5mu", ".zarr"])
def test_a_backed_matrix_is_written_without_being_loaded(tmp_path, monkeypatch, suffix):
    values = np.random.default_rng(0).random((2000, 1000))
    source = tmp_path / "in.h5mu"
    mudata.MuData({"wide": anndata.AnnData(values)}).write(source)
    monkeypatch.setattr(saved_objects, "_PIECE_ENTRIES", 2**17)
    data = saved_objects.read(source, backed=True)
    tracemalloc.start()
    saved_objects.write(data, tmp_path / f"out{suffix}", matrices_from=source)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 2
    assert np.array_equal(saved_objects.read(tmp_path / f"out{suffix}")["wide"].X, values)


def test_fit_on_a_cluster(study, fitted):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        assert run(f"fit in.h5mu -o out.h5mu --scheduler {cluster.scheduler_address}") == 0
        assert cluster.scheduler.n_tasks > 0
    assert_whole_and_fitted("out.h5mu", study, fitted)


def test_a_scheduler_that_does_not_answer(input_file, refusal, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_cli.inputs, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert address in refusal(f"fit in.h5mu -o out.h5mu --scheduler {address}")


KILLED_WHILE_WRITING = """
import os, signal, h5py
from muon_pesca import tl
from muon_pesca._cli import main

tl.fit = lambda *_, **__: None

create = h5py.Group.create_dataset

def create_then_die(group, name, *args, **kwargs):
    dataset = create(group, name, *args, **kwargs)
    if dataset.name == "/mod/X1/X":
        group.file.flush()
        os.kill(os.getpid(), signal.SIGKILL)
    return dataset

h5py.Group.create_dataset = create_then_die
main("fit in.h5mu -o in.h5mu".split())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_killed_in_mid_write_leaves_the_old_file_whole(input_file, tmp_path):
    before = (tmp_path / "in.h5mu").read_bytes()
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING]).returncode == -signal.SIGKILL
    assert (tmp_path / "in.h5mu").read_bytes() == before
    (partial,) = tmp_path.glob(".*/in.h5mu")
    assert partial.stat().st_size > 0


@pytest.mark.parametrize("flags", ["", "--backed"])
@pytest.mark.parametrize("name", ["missing.h5mu", "truncated.h5mu", "text.h5mu", "other.h5", "folder"])
def test_unreadable_input(input_file, refusal, tmp_path, name, flags):
    whole = (tmp_path / "in.h5mu").read_bytes()
    (tmp_path / "truncated.h5mu").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "text.h5mu").write_text("gene,value\nTP53,1\n")
    (tmp_path / "folder").mkdir()
    with h5py.File("other.h5", "w") as file:
        file["matrix"] = [1, 2]
    assert f"Cannot read '{name}'" in refusal(f"fit {name} -o out.h5mu {flags}")


@pytest.mark.parametrize(
    "flags",
    [
        "-o nowhere/out.h5mu",
        "-o out.csv",
        "-o out.h5ad",
        "-o photos.zarr",
        "-o out.h5mu --figure out.docx",
        "-o out.h5mu --report in.h5mu",
        "-o out.h5mu --figure nowhere/out.png",
        "-o out.h5mu --results out.csv",
        "-o out.h5mu --results in.h5mu",
        "-o out.h5mu --results nowhere/out.xlsx",
        "-o out.h5mu --results nowhere/tables",
    ],
)
def test_unwritable_output(input_file, refusal, tmp_path, flags):
    (tmp_path / "photos.zarr" / "holiday").mkdir(parents=True)
    assert flags.split()[-1] in refusal(f"fit in.h5mu {flags}")


def test_only_earlier_output_is_replaced_unless_told_to(input_file, tmp_path, capsys):
    shutil.copy("in.h5mu", "other.h5mu")
    (tmp_path / "photo.png").write_text("mine")
    for flags in ("-o other.h5mu", "-o out.h5mu --figure photo.png"):
        assert run(f"fit in.h5mu {flags}") == 1
        assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "other.h5mu").read_bytes() == (tmp_path / "in.h5mu").read_bytes()
    for flags in ("--overwrite", ""):
        assert run(f"fit in.h5mu -o other.h5mu --figure photo.png --n-factors 2 {flags}") == 0


def test_faults_of_the_data_are_plain_lines(study, capsys):
    study["X1"].X[:, 0] = 1.0
    study.write("in.h5mu")
    assert run("fit in.h5mu -o out.h5mu --n-factors 2") == 0
    lines = capsys.readouterr().err.splitlines()
    assert all(line.startswith("pesca: ") for line in lines)
    assert any(line.startswith("pesca: warning: ") and "X1" in line for line in lines)

    study["X1"].X[0, 0] = np.inf
    study.write("in.h5mu")
    assert run("fit in.h5mu -o out.h5mu") == 1
    assert capsys.readouterr().err.splitlines()[-1].startswith("pesca: error: ")


@pytest.mark.parametrize("command", ["demo", "fit in.h5mu"])
def test_a_warning_names_an_option_that_the_command_has(study, capsys, monkeypatch, command):
    monkeypatch.setattr(pesca.datasets, "cll", lambda: study)
    monkeypatch.setattr(pesca.pl, "summary", lambda *_, **__: plt.figure())
    assert run(f"{command} -o out.h5mu --n-factors 3 --max-iter 1") == 0
    logged = capsys.readouterr().err
    assert "Raise --max-iter" in logged and "Raise --n-factors" in logged
    assert mudata.read_h5mu("out.h5mu").obsm["X_pesca"].shape == (60, 3)


def test_strings_that_pandas_3_wrote_are_saved(study):
    study.obs["ward"] = pd.array([f"w{n}" for n in range(59)] + [None], dtype="string")
    study["X1"].var_names = study["X1"].var_names.astype("string")
    with anndata.settings.override(allow_write_nullable_strings=True):
        study.write("in.h5mu")
    assert run("fit in.h5mu -o out.h5mu --n-factors 2") == 0
    written = mudata.read_h5mu("out.h5mu")
    assert written.obs["ward"].iloc[3] == "w3"
    assert list(written["X1"].var_names) == list(study["X1"].var_names)


def test_noise_gets_a_plain_message(capsys):
    pesca.datasets.simulate(7, n_features=(60, 50, 40)).write("in.h5mu")
    assert run("fit in.h5mu -o out.h5mu --figure out.svg") == 0
    assert "No factor was found" in capsys.readouterr().out


def test_demo_without_the_study_says_so_and_fits_a_simulation(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PESCA_DATA_DIR", str(tmp_path))
    assert run("demo --n-factors 24") == 0
    printed, logged = capsys.readouterr()
    assert "simulation" in printed
    assert "PESCA_DATA_DIR" in logged
    assert set(pesca.get.factors(mudata.read_h5mu("pesca_demo.h5mu"))["kind"]) == {
        "global",
        "local",
        "distinct",
    }
    assert (tmp_path / "pesca_demo.png").read_bytes().startswith(b"\x89PNG")
