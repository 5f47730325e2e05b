"""Text files as people save them: any usual encoding, and tables with any usual delimiter."""

from cfotool.text.cells import AMBIGUOUS_NUMBER, MISSING, parse_number, plain_name
from cfotool.text.files import decode, encoding_of, parse_xml, read_bytes, read_text
from cfotool.text.tables import (
    COMMENT,
    TABLE_LIMIT_BYTES,
    TITLE_LINES,
    CsvColumn,
    CsvTable,
    NoHeader,
    read_header,
    read_table,
)

__all__ = [
    "AMBIGUOUS_NUMBER",
    "COMMENT",
    "MISSING",
    "TABLE_LIMIT_BYTES",
    "TITLE_LINES",
    "CsvColumn",
    "CsvTable",
    "NoHeader",
    "decode",
    "encoding_of",
    "parse_number",
    "parse_xml",
    "plain_name",
    "read_bytes",
    "read_header",
    "read_table",
    "read_text",
]
