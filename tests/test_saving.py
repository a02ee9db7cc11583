"""Saving beside other processes and users, through links, and over files with their own access."""

import os
import stat
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import mrvr
from cases import run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")
KEPT = Path(__file__).parent / "data" / "models"
SMALL, LARGE = KEPT / "version1-precomputed.mrvr", KEPT / "version3.mrvr"
MODEL = mrvr.load(LARGE)
OTHER_USER, OTHER_GROUP = 65534, 65533


@pytest.fixture
def path():
    """An old file in a folder that every user may write to."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        (Path(folder) / "model").write_bytes(b"old")
        yield Path(folder) / "model"


def access(path):
    facts = path.stat()
    return facts.st_uid, facts.st_gid, stat.S_IMODE(facts.st_mode)


def give(path, owner, group, mode):
    if os.geteuid() != 0:
        pytest.skip("only root can give a file away")
    os.chown(path, owner, group)
    path.chmod(mode)


def save_without_privilege(path, groups=()):
    script = f"""
        model = mrvr.load({str(LARGE)!r})
        if os.geteuid() == 0:
            os.setgroups({list(groups)})
            os.setgid({OTHER_USER})
            os.setuid({OTHER_USER})
        try:
            model.save({str(path)!r})
        except OSError as error:
            print(type(error).__name__)
    """
    return run(script)


def test_load_beside_saves_gives_the_old_model_or_the_new(path):
    MODEL.save(path)
    script = """if True:
        import sys, mrvr
        for model in [mrvr.load(name) for name in sys.argv[2:]] * 300:
            model.save(sys.argv[1])
    """
    seen = set()
    with subprocess.Popen([sys.executable, "-c", script, path, SMALL, LARGE]) as saver:
        while saver.poll() is None:
            seen.add(mrvr.load(path).log_evidence)
    assert saver.returncode == 0
    assert seen == {mrvr.load(SMALL).log_evidence, MODEL.log_evidence}


@pytest.mark.parametrize("exists", [False, True])
def test_links_stay_and_their_target_is_written(tmp_path, exists):
    (tmp_path / "runs").mkdir()
    (tmp_path / "latest").symlink_to("runs/latest")
    (tmp_path / "runs/latest").symlink_to("../runs/model")
    if exists:
        (tmp_path / "runs/model").touch()
    MODEL.save(tmp_path / "latest")
    assert (tmp_path / "latest").is_symlink()
    assert (tmp_path / "runs/latest").is_symlink()
    assert (tmp_path / "runs/model").read_bytes() == LARGE.read_bytes()


@pytest.mark.parametrize("target", ["link", "absent/model"], ids=["loop", "no folder"])
def test_link_that_leads_nowhere_stays(tmp_path, target):
    (tmp_path / "link").symlink_to(target)
    with pytest.raises(OSError, match="link"):
        MODEL.save(tmp_path / "link")
    assert [entry.is_symlink() for entry in tmp_path.iterdir()] == [True]


def test_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="regular file"):
        MODEL.save(tmp_path / "pipe")
    with pytest.raises(OSError, match="pipe"):
        mrvr.load(tmp_path / "pipe")


@pytest.mark.parametrize("mode", [0o600, 0o666, 0o750])
def test_mode_is_kept(path, mode):
    path.chmod(mode)
    before = access(path)
    MODEL.save(path)
    assert access(path) == before


def test_new_file_has_the_usual_mode(path):
    MODEL.save(path.with_name("new"))
    assert access(path.with_name("new")) == access(path)


def test_root_keeps_the_owner(path):
    give(path, OTHER_USER, OTHER_GROUP, 0o440)
    MODEL.save(path)
    assert access(path) == (OTHER_USER, OTHER_GROUP, 0o440)
    assert path.read_bytes() == LARGE.read_bytes()


def test_member_keeps_the_group(path):
    give(path, 0, OTHER_GROUP, 0o660)
    assert save_without_privilege(path, [OTHER_GROUP]) == []
    assert access(path) == (OTHER_USER, OTHER_GROUP, 0o660)


def test_another_group_gains_nothing(path):
    give(path, OTHER_USER, OTHER_GROUP, 0o664)
    assert save_without_privilege(path) == []
    assert access(path) == (OTHER_USER, OTHER_USER, 0o644)


def test_read_only_file_is_not_replaced(path):
    path.chmod(0o444)
    assert save_without_privilege(path) == ["PermissionError"]
    assert [entry.read_bytes() for entry in path.parent.iterdir()] == [b"old"]


def test_folder_need_not_be_listable(path):
    path.unlink()
    path.parent.chmod(0o333)
    assert save_without_privilege(path) == []
    assert path.read_bytes() == LARGE.read_bytes()


@pytest.mark.skipif(sys.platform != "linux", reason="Linux's access lists")
def test_access_list_is_kept_and_none_is_gained(path):
    # The owner, one named user, the group, the mask and the rest.
    entries = [(1, 6, -1), (2, 4, OTHER_USER), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    listed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path.parent, "system.posix_acl_default", listed)
    except OSError:
        pytest.skip("this file system has no access lists")
    MODEL.save(path)
    assert "system.posix_acl_access" not in os.listxattr(path)
    os.removexattr(path.parent, "system.posix_acl_default")
    os.setxattr(path, "system.posix_acl_access", listed)
    MODEL.save(path)
    assert os.getxattr(path, "system.posix_acl_access") == listed
