# Odoo, through Debezium's PostgreSQL connector with the topic prefix "odoo".
# Products go by Odoo's numeric id. For a plant that knows them by internal reference, as an imported one does,
# set `items: {id: default_code}`.
name: odoo
topics: [odoo.public.sale_order, odoo.public.sale_order_line]
time_zone: UTC  # Odoo stores instants in UTC. Name the plant's zone, such as Europe/Warsaw.
order:
  table: sale_order
  key: id
  id: name
  only_if: {state: [sale, done]}
  ship_together_if: {picking_policy: one}
line:
  table: sale_order_line
  key: id
  order_key: order_id
  id: id
  product: product_id
  quantity: product_uom_qty
  unit: [product_uom, product_uom_id]
  delivered: qty_delivered
  requested_date: commitment_date
  order_date: date_order
  lead_days: customer_lead
  only_if: {display_type: ""}  # Sections and notes are lines too.
  service_if: {is_delivery: "true", is_downpayment: "true", is_service: "true"}
deliveries:  # A drop shipment has no mark of its own, but Odoo drafts its purchase when the sale is confirmed.
  - {table: purchase_order_line, line_key: sale_line_id, quantity: product_uom_qty, by_supplier: true,
     skip_if: {order_id.dest_address_id: "", order_id.state: cancel}}
stock:
  - {table: stock_quant, product: product_id, quantity: quantity, only_if: {location_id.usage: internal},
     skip_if: {location_id.scrap_location: "true"}}
purchases:
  table: purchase_order_line
  id: [order_id.name, id]
  product: product_id
  quantity: product_uom_qty  # In the product's own unit. The next two are in the line's.
  ordered: product_qty
  delivered: qty_received
  date: [date_planned, order_id.date_order]
  only_if: {display_type: "", order_id.state: [purchase, done], order_id.dest_address_id: ""}
work_orders:
  table: mrp_production
  id: name
  product: product_id
  quantity: product_uom_qty  # Odoo splits an order when a part of it is done.
  only_if: {state: [confirmed, progress, to_close]}
  done_steps: {table: mrp_workorder, work_order_key: production_id, step: name, only_if: {state: done}}
bills:
  table: mrp_bom
  product: product_id
  template: product_tmpl_id
  rank: sequence
  quantity: product_qty
  unit: product_uom_id
  only_if: {active: "true", type: [normal, phantom]}
  components: {table: mrp_bom_line, bill_key: bom_id, product: product_id, quantity: product_qty, unit: product_uom_id}
items: {table: product_product, unit: product_tmpl_id.uom_id, service_if: {product_tmpl_id.type: service}}
# Up to version 18, which has uom_type, a dozen's factor is 1/12. Since then it is 12.
units: {table: uom_uom, size: factor, inverse_if: {uom_type: [bigger, reference, smaller]}}
references:
  product_product: {product_tmpl_id: product_template}
  stock_quant: {location_id: stock_location}
  purchase_order_line: {order_id: purchase_order}
optional_tables: [product_product, product_template, uom_uom]
