"""Run every network in a folder through `inspect`, `minimum` and `evaluate`, and tabulate the outcome."""

import argparse
import json
import logging
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import moopmu
from experiments.common import markdown
from moopmu.formats.readers import READERS
from moopmu.formats.recognition import master_files

SECONDS = 20.0  # for each minimum
TRIALS = 64


def networks(folder: Path) -> Iterator[Path]:
    """Of an OpenDSS feeder's many files, the master."""
    for path in sorted(folder.rglob("*")):
        suffix = path.suffix.lower()
        if suffix == ".dss":
            yield from {path}.intersection(master_files(list(path.parent.iterdir())))
        elif suffix in READERS and suffix not in (".csv", ".tsv"):
            yield path


def survey(path: Path) -> dict[str, object]:
    row: dict[str, object] = {"file": str(path), "outcome": "refused"}
    started = time.monotonic()
    try:
        study = moopmu.Study(path, search={"ties": "none"})
        seen = moopmu.inspect(study)
        row |= {"buses": seen.buses, "load_mw": seen.load_mw, "losses_mw": seen.losses_mw}
        row |= {"seconds_to_read": round(time.monotonic() - started, 1), "warnings": seen.warnings}
        cheapest = moopmu.minimum(study, time_limit=SECONDS)
        row |= {"pmus": cheapest.count, "outcome": "placed"}
        audit = moopmu.evaluate(study, cheapest.pmus, trials=TRIALS)
        row |= {"error": audit.error, "failed_trials": audit.failed_trials + audit.failed_sampled_trials}
        row |= {"outcome": "placed" if audit.error is None else "judged", "warnings": audit.warnings}
    except moopmu.MoopmuError as refusal:
        row["message"] = str(refusal)
    return row


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--json", type=Path, help="also write each file's figures and warnings here")
    options = parser.parse_args(arguments)
    logging.getLogger("moopmu").setLevel(logging.ERROR)
    rows = [survey(path) for path in networks(options.folder)]
    if options.json:
        options.json.write_text(json.dumps(rows, indent=1))
    columns = ["file", "outcome", "buses", "load_mw", "losses_mw", "pmus", "error", "message"]
    cells = [[row.get(name, "") for name in columns] for row in rows]
    print(
        markdown(
            columns, [[f"{one:.5g}" if isinstance(one, float) else str(one) for one in row] for row in cells]
        )
    )
    counts = Counter((Path(str(row["file"])).suffix.lower(), row["outcome"]) for row in rows)
    outcomes = ["judged", "placed", "refused"]
    kinds = sorted({kind for kind, _ in counts})
    print(
        markdown(
            ["format", *outcomes], [[kind, *(str(counts[kind, one]) for one in outcomes)] for kind in kinds]
        )
    )


if __name__ == "__main__":
    main()
