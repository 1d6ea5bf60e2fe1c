"""Where a command's result goes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import Exit

from moopmu.cli.console import answer, tell, working
from moopmu.errors import InfeasibleError, InputError

if TYPE_CHECKING:
    from moopmu.api.base_result import Answer
    from moopmu.running.deadline import Deadline

CHECKPOINT = "checkpoint.json"


@contextmanager
def destination(
    kind: type[Answer], out: Path | None, overwrite: bool, default_name: str | None = None
) -> Iterator[Path | None]:
    """Settle the folder before the work starts. One made here is removed again if it stays empty."""
    from moopmu.running.files import check_folder, new_folder

    made = out is None or not out.exists()
    folder = new_folder(default_name) if out is None and default_name is not None else out
    if folder is not None:
        check_folder(folder, kind._file_names(), overwrite)
    try:
        yield folder
    finally:
        if made and folder is not None:
            with suppress(OSError):
                folder.rmdir()


def unfinished(out: Path | None, name: str) -> Path:
    """The folder of the run to resume: the one named, or else the latest of this study's."""
    from moopmu.running.files import folder_name

    found = [out / CHECKPOINT] if out else list(Path().glob(f"{folder_name(name)}*/{CHECKPOINT}"))
    if not (found := [path for path in found if path.is_file()]):
        place = out or "the working directory"
        raise InputError(f"--resume: {place} holds no unfinished run; name its folder with --out.")
    return max(found, key=lambda path: path.stat().st_mtime).parent


@contextmanager
def checkpoint_in(folder: Path | None, start_again: bool) -> Iterator[Path]:
    assert folder is not None
    path = folder / CHECKPOINT
    if start_again:
        path.unlink(missing_ok=True)
    existed = path.exists()
    try:
        yield path
    except (InputError, InfeasibleError):  # nothing to carry on with
        if not existed:
            path.unlink(missing_ok=True)
        raise


def deliver(result: Answer, folder: Path | None, overwrite: bool, as_json: bool) -> None:
    """Print the result even if saving it fails, so that a long run is not lost."""
    from moopmu.results.document import DRAWING_KEYS, to_json

    try:
        if folder is not None:
            result.save(folder, overwrite)
    finally:
        if as_json:
            kept = {key: value for key, value in result.to_dict().items() if key not in DRAWING_KEYS}
            answer(to_json(kept))
        else:
            answer(result._summary())
    if folder is not None:
        (tell if as_json else answer)(f"\nSaved in {folder}")


def resumable(
    kind: type[Answer],
    run: partial[Any],
    deadline: Deadline,
    name: str,
    resume: bool,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Run a verb with a checkpoint in its folder, which stays there if the run is cut short."""
    if resume:
        out = unfinished(out, name)
        overwrite = True
    with (
        destination(kind, out, overwrite, name) as folder,
        checkpoint_in(folder, overwrite and not resume) as checkpoint,
        deadline.on_interrupt(pass_on=False),  # the command saves the result, and ends by itself
    ):
        with working(run.keywords["threads"]) as progress:
            result = run(checkpoint=checkpoint, resume=resume, progress=progress)
        deliver(result, folder, overwrite, as_json)
        if not result.cut_short:
            checkpoint.unlink(missing_ok=True)
            return
    tell(f"To carry on, run the same command with --resume --out {folder}")
    raise Exit(1 if deadline.interrupted else 0)
