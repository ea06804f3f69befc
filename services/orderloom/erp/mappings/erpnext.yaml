# ERPNext sales orders, through Debezium's MariaDB or MySQL connector with the topic prefix "erpnext".
# Topic names hold the database's name, so put yours in place of "site".
name: erpnext
topics: [erpnext.site.tabSales_Order, erpnext.site.tabSales_Order_Item]
decimal_scale: 9
order:
  table: tabSales Order
  key: name
  id: name
  only_if: {docstatus: "1"}
  skip_if: {status: [Closed, Completed, On Hold]}
line:
  table: tabSales Order Item
  key: name
  order_key: parent
  id: name
  product: item_code
  quantity: [stock_qty, qty]
  ordered: qty  # Deliveries are counted in the unit of sale, and stock_qty in that of the stock.
  delivered: delivered_qty
  requested_date: delivery_date
  skip_if: {delivered_by_supplier: "1"}
