import os
from contextlib import suppress

import pytest

from muon_pesca._files import OpenFile, replacing


def write_store(path, text):
    path.mkdir()
    (path / "zarr.json").write_text(text)
    (path / text).touch()


def test_a_file_is_replaced_only_at_the_end(tmp_path):
    path = tmp_path / "out.h5mu"
    path.write_text("old")
    path.chmod(0o640)
    with replacing(str(path)) as temporary:
        temporary.write_text("new")
        assert temporary.suffix == ".h5mu"
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert path.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [path]


def test_an_interruption_keeps_the_old_file_and_leaves_no_litter(tmp_path):
    path = tmp_path / "out.h5mu"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_zarr_store_is_replaced_whole(tmp_path):
    path = tmp_path / "out.zarr"
    write_store(path, "old")
    with replacing(path) as temporary:
        write_store(temporary, "new")
    assert {entry.name for entry in path.iterdir()} == {"zarr.json", "new"}
    assert list(tmp_path.iterdir()) == [path]


def test_a_store_comes_back_if_nothing_was_written(tmp_path):
    write_store(tmp_path / "out.zarr", "old")
    with pytest.raises(FileNotFoundError), replacing(tmp_path / "out.zarr"):
        pass
    assert (tmp_path / "out.zarr" / "old").exists()


def test_other_folders_are_never_replaced(tmp_path):
    (tmp_path / "thesis.txt").touch()
    with pytest.raises(IsADirectoryError, match="not a zarr store"), replacing(tmp_path):
        pass
    with pytest.raises(FileNotFoundError, match="folder does not exist"), replacing(tmp_path / "a" / "b"):
        pass


def test_a_link_keeps_pointing_at_the_result(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    with replacing(tmp_path / "link") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "new"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_failed_write_is_raised_even_if_the_writer_overlooks_it():
    with pytest.raises(OSError, match="No space"), OpenFile("/dev/full", "w") as file, suppress(OSError):
        file.write(b"chunk")
