import io
import tarfile
import zipfile

import pytest
import sigmf
from numpy.testing import assert_array_equal

from cfotool.captures import archives, storage
from cfotool.errors import InputError


def pack(path, members):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members.items():
                archive.writestr(name, data)
        return path
    with tarfile.open(path, {".gz": "w:gz", ".xz": "w:xz"}.get(path.suffix, "w")) as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return path


def members_of(meta):
    files = (meta, meta.with_suffix(".sigmf-data"))
    return {f"{meta.stem}/{file.name}": file.read_bytes() for file in files}


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_that_the_sigmf_package_wrote_are_read(suffix, write_sigmf, samples, signal):
    meta = write_sigmf()
    sigmf.fromfile(str(meta)).tofile(meta.parent / f"packed{suffix}")
    assert_array_equal(samples(meta.parent / f"packed{suffix}", verify_checksum=True), [signal])
    assert_array_equal(samples(meta.parent / "packed"), [signal])


def test_an_archive_of_two_recordings_needs_a_choice(
    tmp_path, write_sigmf, samples, counts, signal
):
    both = members_of(write_sigmf(name="a")) | members_of(write_sigmf(-counts, name="b"))
    path = pack(tmp_path / "two.sigmf", both)
    with pytest.raises(InputError, match=r"'a/a', 'b/b'.*capture\.dataset"):
        samples(path)
    assert_array_equal(samples(path, dataset="a"), [signal])
    assert_array_equal(samples(path, dataset="b"), [-signal])


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.zip"])
@pytest.mark.parametrize("name", ["../stray", "{}/stray"])
def test_a_member_cannot_leave_the_archive(suffix, name, tmp_path, write_sigmf, opened):
    members = members_of(write_sigmf()) | {name.format(tmp_path): b"text"}
    with pytest.raises(InputError, match="outside its folder"):
        opened(pack(tmp_path / f"a{suffix}", members))


def test_a_link_in_an_archive_is_not_followed(tmp_path, write_sigmf, opened):
    meta = write_sigmf()
    link = tarfile.TarInfo("flight.sigmf-data")
    link.type, link.linkname = tarfile.SYMTYPE, str(meta.with_suffix(".sigmf-data"))
    with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
        archive.add(meta, meta.name)
        archive.addfile(link)
    with pytest.raises(InputError, match="but not its samples"):
        opened(tmp_path / "a.sigmf")


@pytest.mark.parametrize("suffix", [".sigmf.gz", ".sigmf.zip"])
@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [
        (storage, "UNPACKED_LIMIT_BYTES", 1000),
        (archives, "MEMBER_LIMIT", 1),
        (archives, "METADATA_LIMIT_BYTES", 10),
    ],
)
def test_an_archive_past_a_limit_is_refused(
    suffix, module, limit, value, tmp_path, write_sigmf, opened, monkeypatch
):
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(InputError, match="the limit"):
        opened(pack(tmp_path / f"a{suffix}", members_of(write_sigmf())))


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_a_cut_archive_is_refused(suffix, tmp_path, write_sigmf, opened):
    path = pack(tmp_path / f"a{suffix}", members_of(write_sigmf()))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="not a whole archive"):
        opened(path)


def test_a_replaced_archive_is_unpacked_again(tmp_path, write_sigmf, samples, counts, signal):
    path = tmp_path / "a.sigmf.gz"
    assert_array_equal(samples(pack(path, members_of(write_sigmf()))), [signal])
    assert_array_equal(samples(pack(path, members_of(write_sigmf(-counts)))), [-signal])
