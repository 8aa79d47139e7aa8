"""The tables that tell of demand: sales, links between SKUs, events and the planner's forecasts."""

from dataclasses import replace

from fillpoint.schemas.tables.columns import AS_OF, GROUP, SIGNED, SKU, STORE, UNIT, Column, Table, headers

SALES = Table(
    "sales",
    (
        Column(
            "date",
            "date",
            required=True,
            synonyms=headers(
                "day salesdate saledate invoicedate transactiondate orderdate postingdate businessdate "
                "timestamp datetime weekstart week month period"
            ),
            fallbacks=headers(
                "createdat yearweek weekno weeknumber weeknum isoweek calendarweek fiscalweek kw wk "
                "yearmonth fiscalmonth fiscalperiod weekcommencing weekstarting weekstartdate periodstart "
                "weekending weekendingdate weekenddate periodend periodending monthend"
            ),
        ),
        STORE,
        SKU,
        Column(
            "quantity",
            required=True,
            least=SIGNED,
            synonyms=headers(
                "qty units unitssold qtysold quantitysold salesqty salesquantity unitsales sold"
            ),
            fallbacks=headers("lineitemquantity qtydelivered quantitydelivered qtyordered quantityordered"),
        ),
        Column("in_stock", "flag", synonyms=headers("available isinstock")),
        Column("promo", "flag", synonyms=headers("promotion onpromotion onpromo ispromo")),
        UNIT,
        Column(
            "order",
            "text",
            is_aid=True,
            synonyms=headers(
                "orderid orderno ordernumber orderreference orderref ordername invoice invoiceno invoiceid "
                "invoicenumber documentno receipt receiptno receiptid receiptnumber transactionid"
            ),
        ),
        Column("year", "text", is_aid=True, synonyms=headers("yr isoyear calendaryear fiscalyear jahr")),
    ),
)

LINKS = Table(
    "links",
    (SKU, Column("counts_as", "text", required=True), Column("factor", default=1, least=1e-6)),
)

EVENTS = Table(
    "events",
    (
        Column(
            "event", "text", required=True, fallbacks=headers("name eventname campaign promotion holiday")
        ),
        Column(
            "start", "date", required=True, synonyms=headers("startdate from fromdate validfrom datefrom")
        ),
        Column(
            "end",
            "date",
            required=True,
            is_last_day=True,
            synonyms=headers("enddate to todate validto dateto until"),
        ),
        STORE,
        replace(SKU, required=False),
        GROUP,
        Column("discount", most=1),
        Column("uplift", most=1000),
    ),
    narrowing=("store", "sku", "group"),
)

FORECASTS = Table(
    "forecasts",
    (
        STORE,
        replace(SKU, fallbacks=(*SKU.fallbacks, "uniqueid")),
        replace(
            EVENTS["start"],
            fallbacks=(
                "date",
                "ds",
                "forecastdate",
                "duedate",
                *SALES["date"].synonyms,
                *SALES["date"].fallbacks,
            ),
        ),
        replace(EVENTS["end"], required=False),
        Column(
            "quantity",
            required=True,
            synonyms=headers("qty units forecast forecastqty forecastquantity fcst yhat"),
            fallbacks=headers("demand prediction mean value"),
        ),
        Column("kind", "text"),
        UNIT,
        AS_OF,
    ),
    key=("store", "sku", "start", "end", "kind"),
    amounts=("quantity",),
)
