"""A real Tryton on SQLite loads an export and plans its supply: python -m tests.support.tryton FOLDER

It has a process of its own, since Tryton keeps its state in modules.
"""

import csv
import json
import sys
from pathlib import Path

from proteus import Model, Wizard
from trytond.modules.account.tests.tools import create_chart, get_accounts
from trytond.modules.company.tests.tools import create_company
from trytond.tests.tools import activate_modules


def rows_of(path):
    with path.open(newline="") as stream:
        return list(csv.reader(stream))


def load(model, path, context):
    header, *rows = rows_of(path)
    Model.get(model)._proxy.import_data(header, rows, context)


def set_up(stock):
    """Products, a supplier, a warehouse for each store, and the stock in it."""
    units = {unit.name: unit for unit in Model.get("product.uom").find([])}
    location = Model.get("stock.location")
    products = {}
    warehouses = {}
    Model.get("party.party")(name="Acme").save()
    category = Model.get("product.category")(
        name="Goods", accounting=True, account_expense=get_accounts()["expense"]
    )
    category.save()
    (lost,) = location.find([("type", "=", "lost_found")])
    for store, sku, position, unit_name in stock:
        unit = units[unit_name]
        if sku not in products:
            template = Model.get("product.template")(
                name=f"Item {sku}", code=sku, default_uom=unit, type="goods", purchasable=True
            )
            template.account_category = category
            template.save()
            (products[sku],) = template.products
        if store not in warehouses:
            zones = {
                name: location(name=f"{store} {name}", type="storage")
                for name in ("input_location", "output_location", "storage_location")
            }
            location.save(list(zones.values()))
            warehouses[store] = location(name=f"{store} warehouse", code=store, type="warehouse", **zones)
            warehouses[store].save()
        move = Model.get("stock.move")(
            product=products[sku],
            unit=unit,
            quantity=float(position),
            from_location=lost,
            to_location=warehouses[store].storage_location,
        )
        move.click("do")


def main(folder):
    context = activate_modules(
        ["stock_supply", "purchase_product_quantity"], create_company, create_chart
    ).context
    context |= {"_skip_warnings": True}
    set_up(rows_of(folder / "stock.csv")[1:])
    load("purchase.product_supplier", folder / "points.packs.csv", context)
    load("stock.order_point", folder / "points.csv", context)
    with (folder / "rules.csv").open("w") as stream:
        points = (
            [own.id, own.product.code, own.location.code] for own in Model.get("stock.order_point").find()
        )
        csv.writer(stream).writerows([["ID", "Product/Code", "Location/Code"], *points])
    print("loaded", flush=True)
    sys.stdin.readline()
    load("stock.order_point", folder / "points.csv", context)
    Wizard("stock.supply").execute("create_")
    requests = Model.get("purchase.request").find()
    Wizard("purchase.request.create_purchase", requests)
    for request in requests:
        request.reload()
    bought = [[own.warehouse.code, own.product.code, own.purchase_line.quantity] for own in requests]
    purchases = Model.get("purchase.purchase")
    known = [purchase.id for purchase in purchases.find()]
    load("purchase.purchase", folder / "purchases.csv", context)
    imported = purchases.find([("id", "not in", known)])
    for step in ("quote", "confirm"):
        purchases.click(imported, step)
    loaded = [
        [
            purchase.warehouse.code,
            purchase.party.name,
            purchase.state in ("confirmed", "processing"),
            float(purchase.untaxed_amount),
            [
                [
                    line.product.code,
                    line.quantity,
                    line.unit.name,
                    float(line.unit_price),
                    str(line.delivery_date),
                ]
                for line in purchase.lines
            ],
        ]
        for purchase in imported
    ]
    load("purchase.purchase", folder / "purchases.csv", context)
    twice = [len(purchases.find([("reference", "=", purchase.reference)])) for purchase in imported]
    print(json.dumps([bought, loaded, twice]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
