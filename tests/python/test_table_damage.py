"""Tables that are damaged, cut short, or described by more than fits in memory."""

import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from test_parquet import BINARY, FOOTER, dedup, polyroll
from test_tables import CLEANED, TEXTS, read, write


@pytest.mark.parametrize("use_dictionary", [True, False])
def test_a_page_that_is_copied_must_match_its_checksum(tmp_path, use_dictionary):
    data = pa.table({"text": TEXTS, "other": ["a", "b", "c", "payload"]})
    options = {"compression": "none", "write_statistics": False, "write_page_checksum": True}
    options |= {"data_page_size": 1, "write_batch_size": 1, "use_dictionary": use_dictionary}
    source = write(tmp_path / "a.parquet", data, **options)
    assert read(dedup(source))["other"] == data["other"]
    source.write_bytes(source.read_bytes().replace(b"payload", b"paylord"))
    message = polyroll("dedup", source, "-l", 20, "-o", tmp_path / "new", status=2).stderr
    assert b'"other" does not match its checksum' in message
    assert not (tmp_path / "new/a.parquet").exists()


def peak_memory(*arguments):
    """A process starts with the peak of its parent, so the parent is a small one."""
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-S", "-c", script, BINARY, *map(str, arguments)]
    return int(subprocess.check_output(command)) * (1 if sys.platform == "darwin" else 1024)


def test_the_footer_of_a_wide_table_stays_within_the_budget(tmp_path):
    texts = [f"{row}{FOOTER}"[: 99 if row < 2 else 2] for row in range(60)]
    data = pa.table({"text": texts} | {f"c{it}": range(60) for it in range(1000)})
    source = write(tmp_path / "a.parquet", data, row_group_size=1, write_page_index=True)
    flags = ["-l", 20, "--memory", "64M", "-o", tmp_path / "out"]
    assert peak_memory("dedup", source, *flags) < 64 << 20
    left = read(tmp_path / "out/a.parquet")
    assert left == data.set_column(0, "text", [[texts[0], "1", *texts[2:]]])
    assert pq.read_metadata(tmp_path / "out/a.parquet").row_group(59).column(1000).has_column_index


def test_a_footer_that_does_not_fit_gets_one_warning(tmp_path):
    data = pa.table({"text": TEXTS}, metadata={"note": "x" * (9 << 20)})
    source = write(tmp_path / "a.parquet", data)
    for memory, warnings in [("32M", 1), ("1G", 0)]:
        flags = ["-l", 20, "--memory", memory, "-o", tmp_path / memory]
        lines = polyroll("dedup", source, *flags).stderr.splitlines()
        assert sum(b"warning" in it and b"footer" in it for it in lines) == warnings


@pytest.mark.parametrize(
    ("name", "length", "start", "cause"),
    [
        ("a.feather", 60, b"", b"does not end with a footer"),
        ("part-0", 60, b"", b"does not end with a footer"),
        ("part-0", 6, b"", b"does not end with a footer"),
        ("a.feather", 0, b"", b"has no schema"),
        ("a.feather", 0, b"<html>Not found</html>", b"not a sound Arrow file"),
        ("a.feather", 0, b"FEA1\0\0\0\0", b"Feather 1"),
    ],
)
def test_an_arrow_file_that_cannot_be_read_is_not_called_clean(
    tmp_path, name, length, start, cause
):
    whole = write(tmp_path / "whole.arrow", pa.table({"text": TEXTS}))
    source = tmp_path / name
    source.write_bytes(start + whole.read_bytes()[:length])
    for arguments in [
        ["similar", source],
        ["contamination", source, "--against", whole],
        ["contamination", whole, "--against", source],
    ]:
        message = polyroll(*arguments, status=2).stderr
        assert name.encode() in message and cause in message
    polyroll("repeats", source)
    polyroll("similar", source, "--format", "plain")


def test_streams_without_their_end_are_counted_in_one_warning(tmp_path):
    (tmp_path / "set").mkdir()
    for name in ["a", "b", "whole"]:
        path = write(tmp_path / f"set/{name}.arrows", pa.table({"text": TEXTS}))
        path.write_bytes(path.read_bytes()[: None if name == "whole" else -8])
    (tmp_path / "footer.txt").write_text(FOOTER, encoding="utf-8")
    flags = ["--against", tmp_path / "footer.txt", "-l", 20, "-o", tmp_path / "out"]
    lines = polyroll("dedup", tmp_path / "set", *flags).stderr.splitlines()
    (warning,) = [it for it in lines if b"warning" in it]
    assert all(it in warning for it in [b"2 ", b"end marker", b"a.arrows", b"b.arrows"])
    assert b"whole" not in warning
    assert read(tmp_path / "out/a.arrows")["text"].to_pylist() == CLEANED
