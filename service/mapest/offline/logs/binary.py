"""Naming a file that holds no text."""

import re

FORMATS = {
    rb"TDS[mh]": "a National Instruments TDMS file",
    rb"MDF     |UnFinMF ": "an ASAM MDF file",
    rb"MATLAB (5\.0|7\.3) MAT": "a MATLAB MAT file",
    rb"\x89HDF\r\n": "an HDF5 file",
    rb"SQLite format 3": "an SQLite database",
    rb"ARROW1": "an Arrow file",
    rb"\xd0\xcf\x11\xe0": "a workbook in the old .xls format, or one with a password",
    rb"ULog\x01\x12\x35": "a PX4 ULog file",
    rb"\xa3\x95\x80": "an ArduPilot log",
    rb"#ROSBAG V": "a ROS bag",
    rb"\x89MCAP": "an MCAP file",
    rb"\x93NUMPY": "a NumPy array",
    rb"%PDF-": "a PDF document",
    rb"\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|BZh\d1AY|Rar!\x1a": "an archive other than gzip",
    # A version, a date, sizes and reserved bytes, then the first field's name and type.
    rb"[\x03-\x05\x30-\x32\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\0\0.{18}\w.{10}[A-Z]": "a dBase table",
}
CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")  # text may have NUL as padding, Ctrl-Z and colours


def format_of(start: bytes, suffix: str) -> str | None:
    if suffix.lower() == ".mat" and b"\0" in start[:20]:  # version 4 has no mark
        return "a MATLAB MAT file"
    return next((kind for mark, kind in FORMATS.items() if re.match(mark, start, re.DOTALL)), None)


def is_binary(text: str) -> bool:
    """Whether the start of a file, decoded as well as can be, is full of what no text holds."""
    zeros = text.count("\0")
    return zeros > len(text) / 2 or (zeros > 0 and len(CONTROL.findall(text)) > 0.01 * len(text))


def refusal(kind: str | None) -> str:
    what = f"is {kind}, a binary format" if kind else "is in a binary format"
    return f"{what} that mapest cannot read; export it as CSV, Parquet or .xlsx"
