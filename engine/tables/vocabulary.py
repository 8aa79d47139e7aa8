"""The words by which exports say what a row is. They give a first opinion; the rows give the evidence."""

import re
from typing import Literal, NamedTuple

Role = Literal["kind", "aside", "place", "mark"]
"""A `kind` column stops a run when it is mixed; an `aside` or a `place` only if a value is plainly wrong; a
`mark`, such as `Cancelled at`, when it is filled."""


def _any(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b({'|'.join(words.split())})\b", re.IGNORECASE)


_STATUS = r"\w*status statut estado stato situa\w+o durum stav статус состояние 状态 ステータス"
_TYPE = r"\w*type typ tipo soort rodzaj тип 类型"
_CANCELLED = (
    r"cancel\w* void\w* storn\w* annul\w* anula\w* anulowan\w* geannuleerd makulerad iptal отмен\w* "
    r"已?取消 キャンセル"
)
_DROP_SHIPPED = r"drop.?ship\w* strecke\w* direct.(ship|deliver)\w* direktlieferung"
_DEAD = (
    r"discontinu\w* obsol\w+ ina[ckt]ti\w+ geblokkeerd blocked archived deleted disabled delisted retired "
    r"end.of.life "
    r"phase.?out gesperrt auslauf\w* ausgelaufen ausgelistet descatalogad\w descontinuad\w arrêté vervallen"
)
_ACTIVE = r"(is.?)?a[ckt]t[iíy]e?[fvw]n?[eaoyí]? etkin актив\w+ 有[效効]"
_UNSELLABLE = (
    r"blocked quarant\w* damaged defe[ck]t\w* expired unsellable scrap\w* gesperrt beschädigt bloqu\w+ "
    r"endommagé dañado beschadigd"
)
_YES = r"1 true t yes y x ja j wahr waar oui vrai s[iíì] sim tak ano evet да 是"

NO = (
    "",
    "0",
    "false",
    "no",
    "n",
    "f",
    "nein",
    "falsch",
    "non",
    "faux",
    "nee",
    "onwaar",
    "nej",
    "não",
    "nie",
    "null",
    "\\n",
)
YES = _any(_YES)
MARKED = "any other value"
# Returns and reversals, which are right as they are if their quantity is negative.
REVERSAL = _any(rf"return\w* refund\w* credit\w* retoure gutschrift revers\w* {_CANCELLED}")
# Documents that take goods back. A sale with the status `returned` is none.
CREDIT_NOTE = _any(
    r"returns? refunds? credit.?(note|memo)s? credit$ retoure? gutschrift avoir abono devoluci[oó]n "
    r"devolução reso nota.d\w.cr\w+ creditnota kreditnota"
)
CREDIT_PREFIX = _any("cn cm cr crn scm ret rma gs av nc credit refund return")
DOCUMENT_NUMBER = _any(r"\w*(number|nummer|num[eé]ro) num no nr ref\w* doc\w* invoice voucher beleg\w* name")
# Not sure to be a sale, but the best guess for a remedy. The numbers are SAP's goods issues and reversals.
LIKELY_SALE = re.compile(r"out\w*|issue\w*|h|s|sal|601|602|251|252", re.IGNORECASE)
# Columns whose values may well go with larger orders.
MARKET = _any(r"customer client kunde\w* member loyalty channel segment country promo\w* discount price b2b")

# Headers of columns that tell the rows of one key apart. Over the first two, quantities add up.
PART = _any(
    r"bins? location (ware)?house site zone area aisle rack shelf pallet batch lot serial customer client\w* "
    r"channel account region \w*platz lager(ort)? charge\w* serien\w* \w*kunde\w* kanal emplacement canal "
    r"ubicaci[oó]n ubicazione lote lotto locatie vak partij klant\w* kund klient\w* 库位 批次 客户"
)
ORDER_LINE = _any(r"po order purchase bestell\w* auftrag\w* commande pedido ordine inkoop\w*")
VERSION = _any(r"vers\w+n\w* versie wersja revision release")
SNAPSHOT = _any(r"date day snapshot.* as.of datum stichtag stand fecha data dato tarih дата 日期 日付")
# Headers of numbers that are no goods on their way, promised or spoilt.
NO_STOCK = _any(
    r"\w*(price|cost|value|preis|kosten|wert|prijs|waarde) amount margin prix co[uû]t valeur precio coste "
    r"valor prezzo costo min\w* max\w* reorder rop safety meldebestand sold weight volume days id no nr "
    r"number "
    r"code ean upc barcode line pack size"
)
_NO_LABEL = _any("date time amount qty quantity total value units count")
_PLACE = re.compile(
    r"(from|to|destination)( location)?|(source|intermediate|dest) location|location (from|to|dest)"
)


class Vocabulary(NamedTuple):
    """For one table: the headers that say what a row is, and what their values mean."""

    noun: str
    plural: str
    kinds: re.Pattern[str]
    asides: re.Pattern[str]
    harmless: re.Pattern[str]
    """A word that turns a kind into an aside, as in `Payment Type`."""
    marks: re.Pattern[str]
    right: re.Pattern[str]
    wrong: re.Pattern[str]
    wrong_anywhere: re.Pattern[str]
    """Values that are wrong under any header."""


_SALES = Vocabulary(
    "a sale",
    "the sales",
    kinds=_any(
        rf"{_TYPE} {_STATUS} direction kind movement mvt bwart shkzg \w+sart belegart vorgang richtung debit "
        r"d\sc in.out (trans\w*|txn|trx|entry|doc|document).code operation"
    ),
    asides=_any(r"state stage reason action activity event transaction txn result outcome art class"),
    harmless=_any(
        r"pay\w* tender card zahl\w* customer client member loyalty product item article sku material store "
        r"shop till register channel promo\w* discount price tax vat day weather device shipping delivery "
        r"ful\w*ment pack\w* event holiday account user currency"
    ),
    marks=_any(
        rf"{_CANCELLED} {_DROP_SHIPPED} deleted failed refunded reversed is.(return|transfer|test|refund)\w*"
    ),
    right=_any(
        r"sales? sold sell verkauf vente venta invoiced? (sales.)?(order|shipment|invoice) paid completed? "
        r"done closed posted shipped delivered fulfilled confirmed succe\w+ ok "
        r"(partners?(.locations)?/)?customers? cash card credit.card debit.card online web pos retail "
        r"wholesale in.?store"
    ),
    wrong=_any(
        rf"{_CANCELLED} {_DROP_SHIPPED} fail\w* declined rejected expired abandoned refund\w* return\w* "
        r"(?<!bank.)transfer\w* receipts? received receiving purchases? adjust\w* adjmt scrap\w* waste\w* "
        r"shrink\w* write.?off draft quot\w+ vendors? inventory stocktake inbound consumption umlagerung "
        r"wareneingang retoure"
    ),
    wrong_anywhere=_any(rf"{_CANCELLED} {_DROP_SHIPPED}"),
)
_ITEMS = Vocabulary(
    "an item to stock",
    "the items to stock",
    kinds=_any(rf"{_STATUS} life.?cycle {_ACTIVE} enabled stocked is.stock.item"),
    asides=_any(rf"{_TYPE} kind state \w*art"),
    harmless=_any(r"tax vat stock(?!.item) inventory sync\w* image price approval"),
    marks=_any(rf"{_DEAD} {_DROP_SHIPPED} lvorm löschkennzeichen"),
    right=_any(rf"{_YES} {_ACTIVE} new live current released published enabled normal seasonal"),
    wrong=_any(
        rf"{_DEAD} {_DROP_SHIPPED} ^services?$ non.?(inv|stock)\w* dienstleistung servi[cçz]i?o ^dienst$ "
        r"^fee$"
    ),
    wrong_anywhere=_any(rf"{_DEAD} dienstleistung"),
)


def _with_status(noun: str, plural: str, right: str, wrong: str) -> Vocabulary:
    return Vocabulary(
        noun,
        plural,
        kinds=_any(_STATUS),
        asides=_any(rf"{_TYPE} state stage"),
        harmless=_any(r"pay\w* bill\w* invoic\w* tax"),
        marks=_any(rf"{_CANCELLED} deleted"),
        right=_any(right),
        wrong=_any(rf"{_CANCELLED} deleted draft rejected {wrong}"),
        wrong_anywhere=_any(_CANCELLED),
    )


_UNDER_WAY = r"open done closed completed? confirmed approved released"
_ON_ITS_WAY = (
    r"open confirmed approved released ordered placed sent pending in.transit shipped late overdue locked "
    r"back.?order\w* part\w*(.(received|delivered))? not.(received|delivered) purchase(.order)? to.receive.* "
    r"offen bestellt teilgeliefert"
)
OPEN_STATUS = _any(_ON_ITS_WAY)
ENDED_STATUS = _any(
    rf"{_CANCELLED} deleted draft rejected rfq(.sent)? quot\w+ closed completed? done "
    r"(fully.)?(received|delivered) geliefert erledigt"
)
VOCABULARIES = {
    "sales": _SALES,
    "items": _ITEMS,
    "receipts": _with_status(
        "an order that was placed",
        "the orders",
        rf"{_UNDER_WAY} ((fully|partially|not).)?(received|delivered) partial pending ordered in.transit "
        r"shipped purchase(.order)? locked posted offen geliefert",
        r"rfq quot\w+ returns?",
    ),
    "open_orders": _with_status(
        "an order that is on its way", "the open orders", _ON_ITS_WAY, r"rfq quot\w+ returns? closed"
    ),
    "events": _with_status(
        "an event that takes place",
        "the events",
        rf"{_UNDER_WAY} planned scheduled active running ended finished past",
        "postponed",
    ),
    "overrides": _with_status(
        "an override in use", "the overrides", f"{_UNDER_WAY} active planned", "inactive"
    ),
    "links": _with_status("a link in use", "the links", "active released", _DEAD),
    "stock": _with_status(
        "stock that can be sold",
        "the stock",
        r"available sellable unrestricted free ok active low in.stock out.of.stock low.stock",
        _UNSELLABLE,
    )._replace(wrong_anywhere=_any(rf"{_CANCELLED} {_UNSELLABLE}")),
}
VOCABULARIES["stock_history"] = VOCABULARIES["stock"]


def words_of(header: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", header))).lower()


def role_of(header: str, table: str) -> Role | None:
    """What a column with this header may say about the rows of the table."""
    if table not in VOCABULARIES:
        return None
    words, known = words_of(header), VOCABULARIES[table]
    if table == "sales" and _PLACE.fullmatch(words):
        return "place"
    if known.marks.search(words) and not _NO_LABEL.search(re.sub("date|time", "", words)):
        return "mark"
    if _NO_LABEL.search(words):
        return None
    if known.kinds.search(words):
        is_harmless = known.harmless.search(words) or known.harmless.fullmatch(words.removesuffix("type"))
        return "aside" if is_harmless else "kind"
    return "aside" if known.asides.search(words) else None
