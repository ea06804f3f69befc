# ERPNext, through Debezium's MariaDB or MySQL connector with the topic prefix "erpnext".
# Topic names hold the database's name, so put yours in place of "site".
name: erpnext
topics: [erpnext.site.tabSales_Order, erpnext.site.tabSales_Order_Item]
decimal_scale: 9
order:
  table: tabSales Order
  key: name
  id: name
  replaces: amended_from
  only_if: {docstatus: "1"}
  skip_if: {status: [Closed, On Hold]}
  delivered_if: {status: [To Bill, Completed]}
line:
  table: tabSales Order Item
  key: name
  order_key: parent
  id: name
  product: item_code
  quantity: [stock_qty, qty]
  ordered: qty  # Deliveries are counted in the unit of sale, and stock_qty in that of the stock.
  delivered: delivered_qty
  returned: returned_qty
  made: produced_qty
  requested_date: delivery_date
  drop_shipped_if: {delivered_by_supplier: "1"}
stock:
  - {table: tabBin, product: item_code, quantity: actual_qty, skip_if: {warehouse.is_rejected_warehouse: "1"}}
purchases:
  table: tabPurchase Order Item
  id: [parent, name]
  product: item_code
  quantity: [stock_qty, qty]
  ordered: qty
  delivered: received_qty
  returned: returned_qty
  date: [expected_delivery_date, schedule_date]
  supplier: parent.supplier
  only_if: {parent.docstatus: "1"}
  skip_if: {parent.status: [Closed, Completed, Delivered, On Hold, To Bill]}
  drop_shipped_if: {delivered_by_supplier: "1"}
work_orders:
  table: tabWork Order
  id: name
  product: production_item
  quantity: qty
  delivered: produced_qty
  only_if: {docstatus: "1"}
  skip_if: {status: [Closed, Completed, Stopped]}
  done_steps: {table: tabWork Order Operation, work_order_key: parent, step: operation, only_if: {status: Completed}}
bills:
  table: tabBOM
  product: item
  quantity: quantity
  only_if: {docstatus: "1", is_active: "1", is_default: "1"}
  components: {table: tabBOM Item, bill_key: parent, product: item_code, quantity: stock_qty}
items: {table: tabItem, service_if: {is_stock_item: "0"}}
references:
  tabBin: {warehouse: tabWarehouse}
  tabPurchase Order Item: {parent: tabPurchase Order}
optional_tables: [tabItem, tabWarehouse]
