"""The options that every long run has."""

import argparse


def add_run_arguments(parser: argparse.ArgumentParser, default_folder: str) -> None:
    """Add ``--output``, ``--workers`` and ``--scheduler``."""
    group = parser.add_argument_group("long runs")
    group.add_argument(
        "--output",
        metavar="FOLDER",
        help=f"where results go; a stopped run resumes from it (default {default_folder})",
    )
    place = group.add_mutually_exclusive_group()
    place.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one for each core)"
    )
    place.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler"
    )
