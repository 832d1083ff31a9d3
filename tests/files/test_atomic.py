import errno
import os
import stat

import pytest

from sgemmcube._files.atomic import atomic_write


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "c.npy"
    path.write_bytes(b"old")
    return path


def write(path, failure=None):
    with atomic_write(path) as file:
        file.write(b"new")
        if failure:
            raise failure


def test_the_old_file_stands_until_the_end(old):
    with atomic_write(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_bytes() == b"old"
    assert [path.read_bytes() for path in old.parent.iterdir()] == [b"new"]


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_a_failure_leaves_the_old_file_and_no_other(old, failure):
    with pytest.raises(type(failure)):
        write(old, failure)
    assert [path.read_bytes() for path in old.parent.iterdir()] == [b"old"]


def test_an_error_names_the_users_path(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        write(tmp_path / "absent" / "c.npy")
    assert caught.value.filename == str(tmp_path / "absent" / "c.npy")


def test_permissions_are_those_that_open_would_leave(old):
    write(old.with_name("fresh"))
    assert old.with_name("fresh").stat().st_mode == old.stat().st_mode
    old.chmod(0o640)
    write(old)
    assert stat.S_IMODE(old.stat().st_mode) == 0o640


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_the_owner_and_the_group_are_kept(old):
    os.chown(old, 1234, 5678)
    write(old)
    assert (old.stat().st_uid, old.stat().st_gid, old.read_bytes()) == (1234, 5678, b"new")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_an_owner_that_cannot_be_kept_is_announced_and_the_group_is_kept(old, monkeypatch):
    def as_a_member_of_the_group(file, owner, group, fchown=os.fchown):
        if owner != -1:
            raise PermissionError
        fchown(file, owner, group)

    os.chown(old, 1234, 5678)
    monkeypatch.setattr(os, "fchown", as_a_member_of_the_group)
    with pytest.warns(UserWarning, match="will belong to user 0 and group 5678"):
        write(old)
    assert (old.stat().st_gid, old.read_bytes()) == (5678, b"new")


def test_a_read_only_file_is_refused(old, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # chmod would not bind root
    with pytest.raises(PermissionError):
        write(old)
    assert old.read_bytes() == b"old"


def test_a_link_is_followed(old):
    link = old.with_name("link")
    link.symlink_to(old)
    write(link)
    assert link.is_symlink()
    assert old.read_bytes() == b"new"


def test_a_pipe_is_written_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(tmp_path / "pipe")
        assert reader.read() == b"new"
