"""The tables that tell of supply: stock, suppliers' terms, closures and receipts."""

from dataclasses import replace

from fillpoint.schemas.tables.columns import AS_OF, SIGNED, SKU, STORE, SUPPLIER, UNIT, Column, Table, headers
from fillpoint.schemas.tables.demand import EVENTS, SALES
from fillpoint.schemas.tables.items import ITEMS

STOCK_HISTORY = Table(
    "stock_history",
    (
        replace(
            SALES["date"],
            synonyms=(*SALES["date"].synonyms, *headers("snapshotdate stockdate asof asofdate")),
        ),
        STORE,
        SKU,
        Column(
            "on_hand",
            required=True,
            least=SIGNED,
            synonyms=headers(
                "stock stockonhand soh onhandqty onhandquantity qtyonhand quantityonhand closingstock "
                "closingqty endinginventory inventory stocklevel stockqty balance balanceqty "
                "qtyaftertransaction bestand"
            ),
            fallbacks=headers("quantity qty units available"),
        ),
        UNIT,
        replace(AS_OF, synonyms=()),
    ),
    key=("store", "sku", "date"),
    amounts=("on_hand",),
    untold="last",
)

STOCK = Table(
    "stock",
    (
        STORE,
        SKU,
        Column("inventory_position", least=SIGNED, synonyms=headers("position stockposition")),
        replace(STOCK_HISTORY["on_hand"], required=False, fallbacks=headers("quantity qty units")),
        Column(
            "on_order",
            least=SIGNED,
            synonyms=headers(
                "onorderqty qtyonorder quantityonorder ordered orderedqty incoming incomingqty "
                "onpurchaseorder onpo qtyonpurchorder openorders"
            ),
        ),
        Column(
            "expiry_date",
            "date",
            is_last_day=True,
            synonyms=headers(
                "expiry expirationdate expiration bestbefore bestbeforedate useby usebydate sellby bbd mhd"
            ),
        ),
        Column(
            "reserved",
            least=SIGNED,
            synonyms=headers(
                "reservedqty reservedquantity qtyreserved allocated allocatedqty committed outgoing "
                "outgoingqty onsalesorder qtyonsalesorder"
            ),
        ),
        UNIT,
        AS_OF,
    ),
    key=("store", "sku"),
    amounts=("inventory_position", "on_hand", "on_order", "reserved"),
    untold="add",
)

OPEN_ORDERS = Table(
    "open_orders",
    (
        STORE,
        SKU,
        Column(
            "quantity",
            required=True,
            least=SIGNED,
            synonyms=headers(
                "qty units ordered orderedqty orderqty qtyordered quantityordered orderquantity"
            ),
            fallbacks=headers("openqty openquantity outstandingqty outstandingquantity remainingqty"),
        ),
        Column(
            "due_date",
            "date",
            required=True,
            may_be_blank=True,
            is_last_day=True,
            synonyms=headers(
                "due eta expecteddate expectedarrival expectedreceiptdate expecteddeliverydate deliverydate "
                "promiseddate scheduleddate plannedreceiptdate arrivaldate liefertermin"
            ),
            fallbacks=headers("requiredby requesteddate"),
        ),
        Column(
            "received",
            synonyms=headers(
                "receivedqty qtyreceived quantityreceived receivedquantity delivered deliveredqty"
            ),
        ),
        SUPPLIER,
        Column(
            "order",
            "text",
            is_aid=True,
            synonyms=headers("po ponumber pono purchaseorder orderno ordernumber orderid orderreference"),
            fallbacks=headers("documentno reference"),
        ),
        Column("status", "text", is_aid=True, synonyms=headers("state orderstatus linestatus postatus")),
        UNIT,
    ),
    amounts=("quantity", "received"),
)

SUPPLIERS = Table(
    "suppliers",
    (
        replace(SUPPLIER, required=True, is_aid=False, fallbacks=("name",)),
        STORE,
        Column(
            "min_order_value", synonyms=headers("minimumordervalue minorderamount minimumorderamount mov")
        ),
        Column("min_order_weight", synonyms=headers("minimumorderweight minweight")),
        Column("max_order_weight", synonyms=headers("maximumorderweight maxweight truckcapacity")),
        ITEMS["order_cost"],
    ),
    key=("supplier", "store"),
)

CLOSURES = Table(
    "closures",
    (EVENTS["start"], EVENTS["end"], replace(SUPPLIER, is_aid=False), STORE),
    narrowing=("supplier", "store"),
)

RECEIPTS = Table(
    "receipts",
    (
        STORE,
        SKU,
        Column(
            "order_date",
            "date",
            required=True,
            synonyms=headers("ordered orderedon orderedat podate purchasedate"),
            fallbacks=headers("confirmationdate documentdate"),
        ),
        Column(
            "receipt_date",
            "date",
            required=True,
            may_be_blank=True,
            synonyms=headers("received receivedon receivedat receiveddate deliverydate arrivaldate grdate"),
            fallbacks=headers("effectivedate dateoftransfer datedone postingdate"),
        ),
        SUPPLIER,
    ),
)
