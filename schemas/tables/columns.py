"""What a column and a table are, and the columns that many tables share."""

from dataclasses import dataclass
from typing import Literal

LARGEST_NUMBER = 1e9
# The least value of a column that may be negative.
SIGNED = -LARGEST_NUMBER
KEYS = ["store", "sku"]


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["text", "number", "date", "flag"] = "number"
    required: bool = False
    default: float | None = None
    least: float = 0.0
    most: float = LARGEST_NUMBER
    synonyms: tuple[str, ...] = ()
    """Other headers, in lower case without spaces or punctuation."""
    fallbacks: tuple[str, ...] = ()
    """Headers that count only where no other does."""
    may_be_blank: bool = False
    """For a required column."""
    is_aid: bool = False
    """It only helps to read the others, so any header that fits will do."""
    is_last_day: bool = False
    """For a date: a month or a week by itself stands for its last day, and not its first."""

    @property
    def valid_range(self) -> str:
        return f"from {self.least:,.10g} to {self.most:,.10g}"


@dataclass(frozen=True)
class Table:
    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    """What one row is about. Without a key, rows are free to repeat each other."""
    amounts: tuple[str, ...] = ()
    """The quantities that add up over the parts of a key: its bins, lots, customers or order lines."""
    untold: Literal["add", "last", "keep"] = "keep"
    """What becomes of rows of one key that no column tells apart."""
    narrowing: tuple[str, ...] = ()
    """The columns without which a row holds for everything."""

    def __getitem__(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


def headers(text: str) -> tuple[str, ...]:
    return tuple(text.split())


STORE = Column(
    "store",
    "text",
    synonyms=headers(
        "storeid storecode storeno storenumber storenbr shop shopid branch site outlet location locationid "
        "locationcode plant warehouse"
    ),
)
SKU = Column(
    "sku",
    "text",
    required=True,
    synonyms=headers(
        "skuid skucode item itemid itemno itemnumber itemcode itemnbr product productid productcode article "
        "articleno articlenumber stockcode material partnumber partno"
    ),
    fallbacks=headers(
        "internalreference productvariant producttemplate lineitemsku variantsku materialnumber"
    ),
)
GROUP = Column("group", "text", synonyms=headers("category productgroup itemgroup"))
SUPPLIER = Column(
    "supplier", "text", is_aid=True, synonyms=headers("vendor vendorno supplierid suppliername")
)
UNIT = Column(
    "unit",
    "text",
    is_aid=True,
    synonyms=headers(
        "uom uomcode unitofmeasure unitofmeasurecode unitofmeasurement unitcode salesunit salesuom "
        "sellingunit quantityunit qtyunit baseunit baseunitofmeasure unitofentry productuom measure "
        "bun eun meins einheit mengeneinheit unité unidad unidade unità eenheid enhet jednostka"
    ),
)
AS_OF = Column(
    "as_of", "text", is_aid=True, synonyms=headers("asofdate snapshotdate stockdate madeon cutoff")
)
