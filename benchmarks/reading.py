"""CPU time and memory of ms.read beside pandas, and of its refusal of a table over a limit.

Each figure is the least of three fresh processes, which have read a small file first.
Memory is the rise in a process's peak, on Linux.
"""

import bz2
import gzip
import lzma
import subprocess
import sys
import tempfile
import zipfile
from itertools import product
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from measuring import make_parser, print_table

READ = """
import re, sys, time, warnings
from pathlib import Path
import pandas
from multiscan import read

def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) / 1000

warnings.simplefilter("ignore")
path, reader, *by = sys.argv[1:]
for warm in read, pandas.read_csv:
    warm(Path(path).with_name("small.csv"))
before, began = peak(), time.process_time()
try:
    outcome = (read(path, by=by) if reader == "read" else getattr(pandas, reader)(path)).size
except ValueError as error:
    outcome = "refused" if "limit" in str(error) else sys.exit(error)
print(time.process_time() - began, peak() - before, outcome)
"""


def noise(*shape):
    return np.random.default_rng(0).normal(50, 10, shape).round(4)


def wide(n_bytes):
    n = n_bytes // 99
    return pd.DataFrame(noise(n, 10), pd.date_range("2000", periods=n, freq="min", name="time"))


def long(n_bytes):
    sites = [f"site{k:05}" for k in range(n_bytes // 29_000)]
    rows = [sites, pd.date_range("2000", periods=1000)]
    index = pd.MultiIndex.from_product(rows, names=["site", "date"])
    return pd.DataFrame({"rain": noise(len(index))}, index)


def across(n_bytes):
    sites = pd.Index([f"site{k:05}" for k in range(n_bytes // 7900)], name="site")
    return pd.DataFrame(noise(len(sites), 1000), sites, pd.date_range("2000", periods=1000))


def many(n_bytes):
    times = pd.date_range("2000", periods=n_bytes // 79_000, name="time")
    return pd.DataFrame(noise(len(times), 10_000), times).add_prefix("s")


def as_xlsx(table, path):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["time", *map("x{}".format, table)])
    for row in table.itertuples():
        sheet.append(row)
    book.save(path)


CSV = (pd.DataFrame.to_csv, "read_csv")
#: How to make a table of about so many bytes, unpacked, how to write it, pandas' reader, and `by`.
TEXT = {
    "Wide text, 10 series": (wide, *CSV, []),
    "Wide text, 10,000 series": (many, *CSV, []),
    "Long text": (long, *CSV, ["site"]),
    "Dates as columns": (across, *CSV, []),
}
OTHERS = {
    "Parquet": (
        lambda size: wide(size).add_prefix("x"),
        pd.DataFrame.to_parquet,
        "read_parquet",
        [],
    ),
    "xlsx": (lambda size: wide(size * 99 // 460), as_xlsx, "read_excel", []),
}


def measure(path, reader="read", by=(), n_runs=3):
    command = [sys.executable, "-c", READ, path, reader, *by]
    runs = [subprocess.check_output(command, text=True).split() for _ in range(n_runs)]
    return *np.array(runs)[:, :2].astype(float).min(axis=0), runs[0][2]


def growth(path, kinds, sizes):
    for (name, (make, write, reader, by)), megabytes in product(kinds.items(), sizes):
        write(make(megabytes * 10**6), path)
        ours, theirs = measure(path, by=by), measure(path, reader)
        row = [name, megabytes]
        for k, form in enumerate((".2f", ".0f")):
            row += [
                f"{ours[k]:{form}}",
                f"{theirs[k]:{form}}",
                f"{ours[k] / max(theirs[k], 1e-9):.1f}",
            ]
        yield row


def refusals(path):
    block, n_blocks = b"2021-01-01,1.5\n" * 2**20, 80

    def in_zip(name):
        with (
            zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
            archive.open(name, "w") as file,
        ):
            file.writelines([block] * n_blocks)

    def in_gzip():
        with gzip.open(path, "wb", 1) as file:
            file.writelines([block] * n_blocks)

    # xz and bzip2 are slow to write, and their streams may follow one another.
    for name, write in {
        "gzip": in_gzip,
        "zip": lambda: in_zip("table.csv"),
        "xlsx": lambda: in_zip("xl/workbook.xml"),
        "xz": lambda: path.write_bytes(lzma.compress(block, preset=0) * n_blocks),
        "bzip2": lambda: path.write_bytes(bz2.compress(block, 1) * n_blocks),
        "One line of 200 MB, gzip": lambda: path.write_bytes(gzip.compress(b"1," * 10**8, 1)),
        "7 million columns": lambda: path.write_bytes((b"1," * 7 * 10**6 + b"\n") * 3),
    }.items():
        write()
        seconds, megabytes, outcome = measure(path, n_runs=1)
        yield [name, f"{seconds:.1f}", f"{megabytes:.0f}", outcome]


def main():
    args = make_parser(__doc__, ("text", "others", "refusals")).parse_args()
    sizes = (1, 10) if args.quick else (30, 300)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        wide(5000).to_csv(path.with_name("small.csv"))
        header = ["Table", "MB", "CPU s", "pandas", "Ratio", "Memory, MB", "pandas", "Ratio"]
        if "text" in args.parts:
            print_table(header, growth(path, TEXT, sizes))
        if "others" in args.parts:
            print_table(header, growth(path, OTHERS, sizes[:1]))
        if "refusals" in args.parts:
            print_table(
                ["Input (1.2 GiB unless stated)", "CPU s", "Memory, MB", "Outcome"], refusals(path)
            )


if __name__ == "__main__":
    main()
