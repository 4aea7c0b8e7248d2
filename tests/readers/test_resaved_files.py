"""Compression, archives, and what spreadsheets and Windows do to a file."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile

import pyarrow as pa
import pytest
from reader_samples import CLEAN, EXPECTED, HEADER, find, morning, quote, read, table, trade

from tickratio.engine.errors import InputError

DATA = CLEAN.encode()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        member = tarfile.TarInfo("./day/ticks.csv")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


PACKED = {
    "gzip": gzip.compress(DATA),
    "gzip members": gzip.compress(DATA[:150]) + gzip.compress(DATA[150:]),
    "gzip twice": gzip.compress(gzip.compress(DATA)),
    "zstd": pa.compress(DATA, "zstd", asbytes=True),
    "zstd frames": pa.compress(DATA[:150], "zstd", asbytes=True)
    + pa.compress(DATA[150:], "zstd", asbytes=True),
    "bzip2": bz2.compress(DATA),
    "xz": lzma.compress(DATA),
    "zip": zipped({"day/ticks.csv": DATA, "__MACOSX/day/._ticks.csv": DATA, "notes.txt": "hello"}),
    "stored zip of gzip": zipped({"ticks.csv.gz": gzip.compress(DATA)}, zipfile.ZIP_STORED),
    "zip in zip": zipped({"inner.zip": zipped({"ticks.csv": DATA})}),
    "tar": tarred(DATA),
}


@pytest.mark.parametrize("name", PACKED)
def test_packed_files_are_known_by_content(tmp_path, name):
    assert read(tmp_path, {"download": PACKED[name]}) == EXPECTED


@pytest.mark.parametrize("name", PACKED)
def test_truncated_archives_are_never_ignored(tmp_path, name):
    with pytest.raises(InputError, match=r"download.* is truncated or damaged"):
        read(tmp_path, {"download": PACKED[name][:-25], "other.csv": table(HEADER, *morning(days=1))})


def test_a_zip_members_checksum_is_checked(tmp_path):
    archive = bytearray(zipped({"ticks.csv": DATA}))
    archive[archive.index(b"PK\1\2") + 16] ^= 1
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, {"ticks.zip": bytes(archive)})


def each_cell(change, delimiter=","):
    return table(*(delimiter.join(map(change, line.split(","))) for line in CLEAN.splitlines()))


RESAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian, unmarked": CLEAN.encode("utf-16-be"),
    "UTF-16 with tabs, compressed": gzip.compress(CLEAN.replace(",", "\t").encode("utf-16")),
    "a title in a code page": ("Société Générale\n\n" + CLEAN).encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
    "decimal commas": re.sub(r"(\d)\.(\d)", r"\1,\2", CLEAN.replace(",", ";")),
    "decimal commas and thousands": re.sub(r"(\d)\.(\d)", r"\1,\2", CLEAN.replace(",", ";")).replace(
        "1200", "1.200"
    ),
    "quoted decimal commas": re.sub(r"(51)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "exponents": CLEAN.replace("1200", "1.2E+03").replace("51.77", "5177e-2"),
    "floats in full": CLEAN.replace("51.76", "51.759999999999998010480").replace(",50", ",50.0"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower().replace("abc.pa", "ABC.PA"),
    "spaces": each_cell(lambda cell: f" {cell} "),
    "all quoted": each_cell(lambda cell: f'"{cell}"').replace("\n", "\r\n"),
    "null words": each_cell(lambda cell: cell or "NA"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,,,,,\n"),
    "title": "Ticks of ABC, 14 March 2017,,,,\n,,,,\n" + CLEAN,
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "empty cells after rows only": table(HEADER, *(line + "," for line in morning())),
    "an index column": table(*(f"{n or ''},{line}" for n, line in enumerate(CLEAN.splitlines()))),
    "header repeated": table(HEADER, *morning()[:2], "\ufeff" + HEADER, *morning()[2:]),
}


@pytest.mark.parametrize("name", RESAVED)
def test_resaved_files_give_the_same_ticks(tmp_path, name):
    assert read(tmp_path, RESAVED[name]) == EXPECTED


def test_a_mark_that_may_part_thousands_needs_the_option(tmp_path):
    text = (
        table(HEADER, quote(0, "1", "1", "2", "2"), trade(1, "1@995", "3"))
        .replace(",", ";")
        .replace("@", ",")
    )
    with pytest.raises(InputError, match=r"'1,995'.*--decimal"):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal=",")[1][3] == 1.995
    assert read(tmp_path, text, decimal=".")[1][3] == 1995


def test_times_cut_by_a_spreadsheet_name_the_cause(tmp_path):
    with pytest.raises(InputError, match=r"'00:00\.0'.*lost (its|their) precision"):
        read(tmp_path, re.sub(r"2017-03-14T\d\d:(\d\d:\d\d\.\d)\d+Z", r"\1", CLEAN))


def test_a_workbook_is_named_as_such(tmp_path):
    files = {"ticks.csv": CLEAN, "ticks.xlsx": zipped({"[Content_Types].xml": ""})}
    (ignored,) = find(tmp_path, files).ignored
    assert "save it as CSV" in ignored
