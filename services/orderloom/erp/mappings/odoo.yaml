# Odoo sales orders, through Debezium's PostgreSQL connector with the topic prefix "odoo".
# Lines name products by Odoo's numeric id: use those ids in the plant, or translate them under `products`.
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
  delivered: qty_delivered
  requested_date: commitment_date
  order_date: date_order
  lead_days: customer_lead
  only_if: {display_type: ""}  # Sections and notes are lines too.
  skip_if: {is_delivery: "true", is_downpayment: "true", is_service: "true"}
