"""Write a result's files so that no earlier one is lost, whatever goes wrong."""

import itertools
import os
import re
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from moopmu.errors import InputError, MoopmuError


def folder_name(name: str) -> str:
    return "moopmu-" + (re.sub(r"[^\w.-]+", "-", name).strip("-.")[:80] or "result")


def new_folder(name: str) -> Path:
    """Make a subfolder of the working directory that no other run has."""
    stem = folder_name(name)
    for number in itertools.count(1):
        folder = Path(stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be made ({error.strerror}); name another folder with --out."
            ) from None
        break
    return folder


def check_folder(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Make `folder` and prove that `names` can be written there, before any long work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not by tempfile, which on Windows takes a refusal for a name in use, and tries billions more.
        probe = folder / f".{uuid.uuid4().hex}.part"
        probe.touch(exist_ok=False)
        probe.unlink()
    except (OSError, ValueError) as error:
        cause = "it is a file" if os.path.isfile(folder) else getattr(error, "strerror", error)
        raise InputError(f"{folder}: cannot write into this folder ({cause}); name another.") from None
    present = [name for name in names if os.path.lexists(folder / name)]
    if present and not overwrite:
        raise InputError(
            f"{folder} already holds {', '.join(present)}; name another folder, or replace the result "
            "with --overwrite (overwrite=True in Python)."
        )


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all under temporary names first, so that a full disk replaces none of them."""
    drafts = {name: folder / f".{name}.{uuid.uuid4().hex}.part" for name in files}
    try:
        for name, content in files.items():
            with drafts[name].open("xb") as draft:
                draft.write(content)
                draft.flush()
                os.fsync(draft.fileno())
        for name, path in drafts.items():
            path.replace(folder / name)
    except OSError as error:
        raise MoopmuError(f"{folder}: could not write {name} ({error.strerror}).") from error
    finally:
        for path in drafts.values():
            path.unlink(missing_ok=True)
