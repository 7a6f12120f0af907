import os
import subprocess
import sys
from pathlib import Path

import pytest

from bsstoolkit import InputError
from bsstoolkit.io.atomic import staged, staged_file


def write(path, text="new", **options):
    with staged_file(path, **options) as scratch:
        scratch.write_text(text)


def test_a_failure_leaves_nothing(tmp_path):
    def fail():
        with staged(tmp_path / "a" / "b", force=False) as scratch:
            (scratch / "first").write_text("done")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert not list(tmp_path.iterdir())


def test_only_force_overwrites_and_never_an_input(tmp_path):
    path, link = tmp_path / "file", tmp_path / "link"
    write(path, "old", force=False)
    link.symlink_to(path)
    with pytest.raises(InputError, match="--force"):
        write(path, force=False)
    with pytest.raises(InputError, match="is an input"):
        write(path, force=True, inputs=[link])
    assert path.read_text() == "old"
    write(path, force=True)
    assert path.read_text() == "new"


def test_one_clash_keeps_all_files_out(tmp_path):
    (tmp_path / "b").write_text("old")

    def write_both():
        with staged(tmp_path, force=False) as scratch:
            for name in "ab":
                (scratch / name).write_text("new")

    with pytest.raises(InputError, match="already exists"):
        write_both()
    assert [(f.name, f.read_text()) for f in tmp_path.iterdir()] == [("b", "old")]


@pytest.mark.parametrize("folder_appeared", [False, True])
def test_the_next_writer_clears_what_a_killed_one_left(tmp_path, folder_appeared):
    script = (
        "import os; from bsstoolkit.io.atomic import staged\n"
        "with staged('out', force=False) as scratch: (scratch / 'half').touch(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert list(tmp_path.rglob("half"))
    if folder_appeared:
        (tmp_path / "out").mkdir()
    with staged(tmp_path / "out", force=False) as scratch:
        (scratch / "whole").write_text("done")
    assert sorted(f.name for f in tmp_path.rglob("*")) == ["out", "whole"]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    write("~/file", force=False)
    assert (tmp_path / "home/file").read_text() == "new"


def test_a_failed_write_names_its_file(tmp_path):
    with pytest.raises(OSError, match=r"No space.*big"), staged_file(tmp_path / "big", force=False):
        raise OSError(28, "No space left on device")


@pytest.mark.parametrize("fail", [Path.read_text, lambda path: int(str(path))])
def test_errors_name_the_target_and_not_the_scratch_folder(tmp_path, fail):
    with (
        pytest.raises((OSError, ValueError)) as raised,
        staged(tmp_path / "out", force=False) as outer,
        staged_file(outer / "file", force=False) as scratch,
    ):
        fail(scratch)
    assert repr(str(tmp_path / "out" / "file")) in str(raised.value)


def test_a_folder_that_may_not_be_written_is_named(tmp_path, monkeypatch):
    def refuse(path):
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(PermissionError) as raised:
        write(tmp_path / "file", force=False)
    assert raised.value.filename == str(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_new_outputs_follow_the_umask_and_replaced_ones_keep_their_mode(tmp_path):
    before = os.umask(0o027)
    with staged(tmp_path / "out", force=False) as scratch:
        assert scratch.parent == tmp_path  # under no private folder, whose rights Windows passes on
        (scratch / "file").touch()
    os.umask(before)
    file = tmp_path / "out/file"
    assert [path.stat().st_mode & 0o777 for path in (file.parent, file)] == [0o750, 0o640]
    file.chmod(0o600)
    write(file, force=True)
    assert file.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("folder", [".", "new"])
def test_files_reach_the_disk_before_they_appear(tmp_path, monkeypatch, folder):
    target, visible = tmp_path / folder / "file", {}
    monkeypatch.setattr(
        os, "fsync", lambda fd: visible.update({os.fstat(fd).st_ino: target.exists()})
    )
    with staged(target.parent, force=False) as scratch:
        (scratch / "file").write_text("new")
    assert visible[target.stat().st_ino] is False


def test_old_and_new_files_never_mix(tmp_path, monkeypatch):
    def replace(file, target):
        assert "old" not in {path.read_text() for path in tmp_path.glob("[abc]")}
        if file.name == "b":
            raise KeyboardInterrupt
        os.replace(file, target)

    def write_both():
        with staged(tmp_path, force=True, stale=[tmp_path / "c"]) as scratch:
            for name in "ab":
                (scratch / name).write_text("new")

    for name in "abc":
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        write_both()
    assert {f.name: f.read_text() for f in tmp_path.iterdir()} == dict.fromkeys("abc", "old")


def test_ctrl_c_between_two_renames_takes_the_first_back(tmp_path, monkeypatch):
    def replace(file, target):
        os.replace(file, target)
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "file", force=False)
    assert not list(tmp_path.iterdir())
