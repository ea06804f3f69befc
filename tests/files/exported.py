"""One small joinery as Odoo and as ERPNext export it."""

ODOO = {
    "Product (product.template).csv": """\
Internal Reference,Name,Product Type,Unit of Measure,Quantity On Hand,Cost,Sales Price
TABLE,Table,Goods,Units,99,80,200
LEG,Leg,Goods,Units,0,4,9
SET,Dining set,Goods,Units,3,0,500
GLUE,Glue,Goods,kg,0,6,0
,Beam,Goods,m,0,12,0
SHIP,Delivery,Service,Units,0,0,30
""",
    "Bill of Material (mrp.bom).csv": """\
Product,Reference,Quantity,BoM Type,BoM Lines/Component,BoM Lines/Quantity,BoM Lines/Product Unit of Measure,\
BoM Lines/Consumed in Operation,Operations/Operation,Operations/Work Center,Operations/Duration,By-products
[TABLE] Table,,1,Manufacture this product,[LEG] Leg,4,Units,,Assemble,Bench,30,
,,,,[GLUE] Glue,250,g,Cure,Cure,Oven,120,
[LEG] Leg,L1,4,Manufacture this product,Beam,3,m,,Cut,Saw,2,Sawdust
[SET] Dining set,,1,Kit,[TABLE] Table,2,Units,,,,,
""",
    "Work Center (mrp.workcenter).csv": """\
Work Center,Time Efficiency,Capacity,Setup Time,Cleanup Time,Working Hours,Alternative Workcenters
Saw,80,1,10,5,Early,Old saw
Old saw,50,1,0,0,Early,
Bench,100,1,0,0,Standard 40 hours/week,
Oven,100,6,0,0,Early,
""",
    "Resource Working Time (resource.calendar).csv": """\
Name,Working Time/Day of Week,Working Time/Work from,Working Time/Work to,Working Time/Day Period,\
Global Time Off/Start Date,Global Time Off/End Date
Early,Monday,6.5,12,Morning,2027-01-11 00:00:00,2027-01-11 23:59:59
,Monday,12,13,Break,,
,Tuesday,6.5,14,Morning,,
""",
    "Quants (stock.quant).csv": """\
Product,Location,Quantity
[TABLE] Table,WH/Stock,2
[TABLE] Table,WH/Stock/Shelf 1,1
[TABLE] Table,Partners/Customers,70
[GLUE] Glue,WH/Stock,-1.5
""",
    "Supplier Pricelist (product.supplierinfo).csv": """\
ID,Vendor,Product Template,Quantity,Price,Delivery Lead Time,End Date
1,Sawmill,Beam,50,11.5,7,
2,Chemist,[GLUE] Glue,0,6,2,
3,Chemist,[GLUE] Glue,0,1,2,2026-06-30
""",
    "Purchase Order (purchase.order).csv": """\
Order Reference,Vendor,Status,Expected Arrival,Order Lines/Product,Order Lines/Quantity,\
Order Lines/Received Qty
P1,Sawmill,Purchase Order,2027-01-06 09:00:00,Beam,10,3
P2,Sawmill,RFQ,2027-01-06 09:00:00,Beam,500,0
""",
    "Sales Order (sale.order).csv": """\
Order Reference,Customer,Status,Delivery Date,Order Lines/Product,Order Lines/Quantity,\
Order Lines/Delivery Quantity,Order Lines/Unit of Measure
S1,Works Ltd,Sales Order,2027-01-29 12:00:00,[SET] Dining set,6,2,Units
,,,,[SHIP] Delivery,1,0,Units
,,,,[GLUE] Glue,1500,0,g
S2,Works Ltd,Quotation,2027-02-15 12:00:00,[LEG] Leg,1,0,Dozens
""",
    "Production Order (mrp.production).csv": """\
Reference,Product,Quantity To Produce,State
WH/MO/1,[LEG] Leg,4,Confirmed
WH/MO/2,[LEG] Leg,40,Done
""",
}
ERPNEXT = {
    "Item.csv": """\
Item Code,Item Name,Default Unit of Measure,Maintain Stock,Safety Stock,Lead Time in days,Minimum Order Qty,\
UOM (UOMs),Conversion Factor (UOMs)
table,Table,Nos,1,0,0,0,Nos,1
leg,Leg,Nos,1,8,5,20,Nos,1
,,,,,,,Crate,24
freight,Freight,Nos,0,0,0,0,Nos,1
""",
    "BOM.csv": """\
ID,Item,Quantity,Is Active,Is Default,% Process Loss,Item Code (Items),Qty (Items),UOM (Items),\
Operation (Operations),Workstation Type (Operations),Operation Time (Operations),Fixed Time (Operations)
BOM-table-001,table,1,1,0,0,leg,5,Nos,Assemble,Benches,45,0
BOM-table-002,table,6,1,1,4,leg,1,Crate,Assemble,Benches,120,0
,,,,,,,,,Inspect,Benches,15,1
BOM-table-003,table,1,0,0,0,leg,3,Nos,,,,
""",
    "Workstation.csv": """\
Workstation Name,Workstation Type,Job Capacity,Holiday List,Start Time (Working Hours),\
End Time (Working Hours)
Bench,Benches,2,Weekends,8:00:00,12:00:00
,,,,13:00:00,16:30:00
""",
    "Holiday List.csv": "Holiday List Name,Date (Holidays)\nWeekends,09-01-2027\n,10-01-2027\n,16-01-2027\n",
    "Bin.csv": "Item Code,Warehouse,Actual Quantity\nleg,Stores,10\nleg,Line,2.5\n",
    "Item Price.csv": """\
Item Code,Price List,Buying,Supplier,UOM,Rate
leg,Standard Buying,1,Turner,Crate,96
table,Standard Selling,0,,Nos,200
""",
    "Purchase Order.csv": """\
ID,Supplier,Status,Required By,Item Code (Items),Quantity (Items),UOM (Items),Received Qty (Items)
PO-1,Turner,To Receive and Bill,07-01-2027,leg,2,Crate,1
PO-2,Turner,Closed,07-01-2027,leg,9,Nos,0
""",
    "Sales Order.csv": """\
ID,Status,Delivery Date,Item Code (Items),Quantity (Items),UOM (Items),Delivered Qty (Items)
SO-1,To Deliver and Bill,05-02-2027,table,30,Nos,10
,,,freight,1,Nos,0
,,,leg,2,Pallet,0
""",
}


def write(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder
