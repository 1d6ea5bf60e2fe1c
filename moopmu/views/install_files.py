"""The list of sites as `install.csv`, `install.xlsx` and `install.geojson`, and a catalogue's `devices.csv`."""

import io
import json
import re
import zipfile
from typing import Any

from moopmu.results.records import Result
from moopmu.results.tables import Row, device_rows, to_csv
from moopmu.views.formatting import printable
from moopmu.views.naming import currency_of
from moopmu.views.network_layout import is_geographic
from moopmu.views.site_list import SiteList

INSTALL_FILES = ("install.csv", "install.xlsx", "install.geojson", "devices.csv")
DEVICE_COLUMNS = ["device", "type", "bus", "to_bus", "circuit"]
WIDEST_COLUMN = 60  # characters
LONGEST_CELL = 32_767  # Excel's limit


def install_files(result: Result, index: int) -> dict[str, bytes]:
    """For the result's placement at `index`."""
    columns, rows = install_rows(result, index)
    files = {"install.csv": to_csv(rows, columns), "install.xlsx": _workbook(columns, rows)}
    if (placement := result._placements[index]).devices is not None:
        files["devices.csv"] = to_csv(
            device_rows(placement), DEVICE_COLUMNS + ["channels"] * (placement.channels is not None)
        )
    return files | ({"install.geojson": _geojson(rows)} if "longitude" in columns else {})


def install_rows(result: Result, index: int) -> tuple[list[str], list[Row]]:
    network, sites = result.network, SiteList(result)
    axes = ["longitude", "latitude"] if is_geographic(network) else ["x", "y"]
    columns = [
        "bus",
        "name",
        "substation",
        "kv",
        "status",
        "stage",
        "cost",
        "substation_cost",
        "currency",
        *axes,
    ]
    catalogue = result._placements[index].devices is not None
    columns += ["devices"] * catalogue
    columns += ["circuits", "without_it", "unobserved_without", "error_rise_without"]
    unlocated = set(network.unlocated)
    rows = []
    for site in sites.of(index):
        label = network.buses[site.bus]
        values = [
            label,
            network.names and network.names[site.bus],
            sites.naming.substations[site.bus],
            sites.naming.kv[site.bus],
            "existing" if site.stage is None else "new",
            site.stage,
            site.cost,
            site.substation_cost,
            currency_of(result),
            *(
                network.coordinates[site.bus]
                if network.coordinates and label not in unlocated
                else (None, None)
            ),
            *["; ".join(site.devices)] * catalogue,
            "; ".join(site.circuits),
            site.loss,
            None if site.unobserved is None else len(site.unobserved),
            site.error_rise,
        ]
        rows.append(dict(zip(columns, values, strict=True)))
    return columns, rows


def _geojson(rows: list[Row]) -> bytes:
    features = [
        {
            "type": "Feature",
            "geometry": None
            if row["longitude"] is None
            else {"type": "Point", "coordinates": [row["longitude"], row["latitude"]]},
            "properties": row,
        }
        for row in rows
    ]
    # With no "<" left in it, it is safe to paste into a page too.
    return json.dumps({"type": "FeatureCollection", "features": features}).replace("<", "\\u003c").encode()


def _workbook(columns: list[str], rows: list[Row]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet("Sites")
    sheet.freeze_panes = "B2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(columns))}{len(rows) + 1}"
    for number, name in enumerate(columns, 1):
        longest = max([len(name) + 2, *(len(str(row[name] or "")) for row in rows)])
        sheet.column_dimensions[get_column_letter(number)].width = min(longest + 2, WIDEST_COLUMN)

    def text(words: str, font: Any = None) -> Any:
        words = printable(words)
        cell = WriteOnlyCell(sheet, words if len(words) <= LONGEST_CELL else f"{words[: LONGEST_CELL - 1]}…")
        cell.data_type = "s"  # otherwise a leading = makes it a formula
        if font:
            cell.font = font
        return cell

    sheet.append([text(name, Font(bold=True)) for name in columns])
    for row in rows:
        sheet.append([text(value) if isinstance(value, str) else value for value in row.values()])
    file = io.BytesIO()
    book.save(file)
    return _undated(file)


def _undated(archive: io.BytesIO) -> bytes:
    """So that one result gives one file."""
    file = io.BytesIO()
    with zipfile.ZipFile(archive) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name == "docProps/core.xml":
                content = re.sub(rb"<dcterms:(created|modified)\b.*?</dcterms:\1>", b"", content)
            target.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()
