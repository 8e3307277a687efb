"""Run the soak, sum up its results, or replay one seed.

python -m benchmarks.soak run results.jsonl --models 100000 --jobs 2
python -m benchmarks.soak run second.jsonl --models 100000 --part 2/4
python -m benchmarks.soak count results.jsonl second.jsonl
python -m benchmarks.soak replay 123

A run skips the seeds that its file already has, so the same command resumes it.
"""

import argparse
import sys
from pathlib import Path

from . import counts, running
from .uses import replay


def part(text: str) -> slice:
    """Read "2/4" as every fourth seed, from the second."""
    number, total = map(int, text.split("/"))
    if not 1 <= number <= total:
        raise ValueError(text)
    return slice(number - 1, None, total)


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = top.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="check a range of seeds")
    run.add_argument("file", type=Path, help="gets a line of JSON for each model")
    run.add_argument("--models", type=positive, default=10_000)
    run.add_argument("--first", type=int, default=0, help="the first seed")
    run.add_argument("--part", type=part, default=slice(None), help="such as 2/4")
    run.add_argument("--jobs", type=positive, default=1, help="the number of processes")
    run.add_argument("--limit", type=float, default=60, help="seconds for each model")
    count = commands.add_parser("count", help="sum up files of results")
    count.add_argument("files", type=Path, nargs="+")
    one = commands.add_parser("replay", help="describe one seed, and check it")
    one.add_argument("seed", type=int)
    for command in (run, one):
        command.add_argument("--largest", type=int, default=10, help="the most variables")
    return top


def main(argv: list[str] | None = None) -> int:
    """Return 1 where a run or a count has a fault."""
    args = parser().parse_args(argv)
    if args.command == "replay":
        print(replay(args.seed, args.largest))
        return 0
    if args.command == "run":
        seeds = range(args.first, args.first + args.models)[args.part]
        running.run(seeds, args.file, args.largest, args.jobs, args.limit)
        files = [args.file]
    else:
        files = args.files
    latest = {record["seed"]: record for file in files for record in running.read(file)}
    print(counts.summary(list(latest.values())))
    return int(any(record["fault"] for record in latest.values()))


if __name__ == "__main__":
    sys.exit(main())
