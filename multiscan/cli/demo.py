"""``multiscan demo``: from labelled data, through a Zarr store, to a table."""

import sys
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

import multiscan as ms
from multiscan.cli.report import as_report
from multiscan.cli.terminal import printable


def run(args: Namespace) -> None:
    """Test the employment series lazily, save the result, read it back and print it."""
    jobs = ms.datasets.us_employment().chunk(sector=8)
    print("The monthly change in US jobs, in thousands, 2006 to 2015 (Bureau of Labor Statistics).")
    print("Testing each sector for a stretch of shifted mean. A first run has to compile.\n")
    sys.stdout.flush()
    lazy = ms.detect(jobs, "time", noise=ms.Gaussian(ar=1))
    with TemporaryDirectory(prefix="multiscan-demo-") as folder:
        store = args.output or Path(folder, "employment.zarr")
        ms.save(lazy, store, overwrite=args.overwrite)
        result = ms.load(store).compute()
    sys.stdout.writelines(as_report(result.sortby("pvalue")))
    kept = repr(args.output) if args.output else "which -o STORE would keep"
    print(printable(f"The table was read back from a Zarr store, {kept}."))
