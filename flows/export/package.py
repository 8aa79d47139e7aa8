"""A Business Central configuration package, as its codeunit 8618 reads one.

It takes the package's code from A1 and the table's id from C1. From row 4 on, it fills the elements of the
workbook's XML schema, in order, from those columns of the sheet's table that are mapped.
"""

import io
import re
import zipfile
from collections.abc import Iterable

import pyarrow as pa
import xlsxwriter

from fillpoint.flows.storage import SPREADSHEET_ROWS, Place
from fillpoint.schemas.errors import InputError

_CODE, _TABLE_ID, _CAPTION = "FILLPOINT", 5700, "Stockkeeping Unit"
_LIST = "/DataList/StockkeepingUnitList"
_MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
_RELATIONS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_HEADER_ROW = 2


def _group(name: str, children: str, occurs: str = "") -> str:
    content = f"<xsd:complexType><xsd:sequence>{children}</xsd:sequence></xsd:complexType>"
    return f'<xsd:element name="{name}"{occurs}>{content}</xsd:element>'


def _map(kinds: dict[str, str]) -> str:
    def fields(own: dict[str, str]) -> str:
        return "".join(f'<xsd:element name="{name}" type="xsd:{kind}"/>' for name, kind in own.items())

    rows = _group("StockkeepingUnit", fields(kinds), ' maxOccurs="unbounded"')
    root = _group(
        "DataList",
        _group("StockkeepingUnitList", fields({"TableID": "integer", "PackageCode": "string"}) + rows),
    )
    return (
        f'<MapInfo {_MAIN} SelectionNamespaces=""><Schema ID="Schema1">'
        f'<xsd:schema xmlns:xsd="http://www.w3.org/2001/XMLSchema" xmlns="">{root}</xsd:schema></Schema>'
        '<Map ID="1" Name="DataList_Map" RootElement="DataList" SchemaID="Schema1" '
        'ShowImportExportValidationErrors="false" AutoFit="true" Append="false" PreserveSortAFLayout="true" '
        'PreserveFormat="true"/></MapInfo>'
    )


def _single_cells() -> str:
    cells = "".join(
        f'<singleXmlCell id="{number}" r="{cell}" connectionId="0"><xmlCellPr id="1" uniqueName="{name}">'
        f'<xmlPr mapId="1" xpath="{_LIST}/{name}" xmlDataType="{kind}"/></xmlCellPr></singleXmlCell>'
        for number, cell, name, kind in ((2, "A1", "PackageCode", "string"), (3, "C1", "TableID", "integer"))
    )
    return f"<singleXmlCells {_MAIN}>{cells}</singleXmlCells>"


def _mapped(parts: dict[str, bytes], kinds: dict[str, str]) -> dict[str, bytes]:
    """XlsxWriter knows no XML maps, so those parts are added to what it wrote."""
    columns = iter(kinds.items())

    def column(found: re.Match[str]) -> str:
        name, kind = next(columns)
        mapping = f'<xmlColumnPr mapId="1" xpath="{_LIST}/StockkeepingUnit/{name}" xmlDataType="{kind}"/>'
        return f'<tableColumn uniqueName="{name}" {found[1]}>{mapping}</tableColumn>'

    def extended(name: str, entry: str) -> dict[str, str]:
        head, _, tail = parts[name].decode().rpartition("</")
        return {name: f"{head}{entry}</{tail}"}

    table = parts["xl/tables/table1.xml"].decode().replace("<table ", '<table tableType="xml" ')
    cells = "tables/tableSingleCells1.xml"
    changed = {
        "xl/tables/table1.xml": re.sub("<tableColumn ([^>]*)/>", column, table),
        "xl/xmlMaps.xml": _map(kinds),
        f"xl/{cells}": _single_cells(),
        **extended(
            "xl/_rels/workbook.xml.rels",
            f'<Relationship Id="rId99" Type="{_RELATIONS}/xmlMaps" Target="xmlMaps.xml"/>',
        ),
        **extended(
            "xl/worksheets/_rels/sheet1.xml.rels",
            f'<Relationship Id="rId99" Type="{_RELATIONS}/tableSingleCells" Target="../{cells}"/>',
        ),
        **extended(
            "[Content_Types].xml",
            f'<Override PartName="/xl/{cells}" '
            'ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.tableSingleCells+xml"/>',
        ),
    }
    return parts | {name: text.encode() for name, text in changed.items()}


def write_package(place: Place, tables: Iterable[pa.Table]) -> None:
    """Writes tables as a configuration package, a workbook with an XML map."""
    table, plain = pa.concat_tables(tables), io.BytesIO()
    if len(table) > SPREADSHEET_ROWS - _HEADER_ROW:
        raise InputError(
            f"{len(table):,} rows do not fit a package's sheet; use --changed-since, or a .csv file"
        )
    with xlsxwriter.Workbook(plain) as book:
        sheet = book.add_worksheet(f"{_TABLE_ID} {_CAPTION}")
        kinds = {}
        sheet.write_row(0, 0, [_CODE, _CAPTION, _TABLE_ID])
        sheet.set_column(0, table.num_columns - 1, 22, book.add_format({"num_format": "@"}))
        headers = {"columns": [{"header": name} for name in table.column_names]}
        sheet.add_table(_HEADER_ROW, 0, _HEADER_ROW + max(len(table), 1), table.num_columns - 1, headers)
        for at, (name, cells) in enumerate(zip(table.column_names, table.columns, strict=True)):
            is_number = pa.types.is_floating(cells.type)
            kinds[re.sub(r"\W", "", name)] = "decimal" if is_number else "string"
            for row, value in enumerate(cells.to_pylist(), _HEADER_ROW + 1):
                (sheet.write_number if is_number else sheet.write_string)(row, at, value)
    with (
        zipfile.ZipFile(plain) as source,
        place.writing() as stream,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as packed,
    ):
        for name, content in _mapped({name: source.read(name) for name in source.namelist()}, kinds).items():
            packed.writestr(name, content)
