# Tryton 8, through Debezium's PostgreSQL connector with the topic prefix "tryton". Products go by their codes.
name: tryton
topics: [tryton.public.sale_sale, tryton.public.sale_line]
order:
  table: sale_sale
  key: id
  id: number
  only_if: {state: [confirmed, processing, done]}
line:
  table: sale_line
  key: id
  order_key: sale
  id: id
  product: product
  quantity: quantity
  unit: unit
  requested_date: shipping_date
  order_date: sale_date
  only_if: {type: line}  # Titles, comments and subtotals are lines too.
  skip_if: {product: ""}
deliveries:
  - {table: stock_move, line_key: sale_line, quantity: internal_quantity, only_if: {state: done}}
  # A confirmed sale is called off by cancelling its moves, and ignoring the exception.
  - {table: sale_line-ignored-stock_move, line_key: sale_line, quantity: move.internal_quantity, cancels: true}
# Tryton keeps no balances, only moves.
stock:
  - {table: stock_move, product: product, quantity: internal_quantity, only_if: {state: done, to_location.type: storage}}
  - {table: stock_move, product: product, quantity: internal_quantity, subtracts: true,
     only_if: {state: done, from_location.type: storage}, skip_if: {production_input.state: running}}
# A purchase is put off, and received in parts, on its moves.
purchases:
  table: stock_move
  id: [purchase_line.purchase.number, id]
  product: product
  quantity: internal_quantity
  date: [planned_date, purchase_line.purchase.purchase_date]
  only_if: {state: draft, from_location.type: supplier, to_location.type: storage}
  skip_if: {purchase_line: ""}
work_orders:
  table: production
  id: number
  product: product
  quantity: quantity
  unit: unit
  only_if: {state: [waiting, assigned, running]}
  skip_if: {type: disassembly, product: ""}
bills:
  table: product_product-production_bom
  product: product
  bill_key: bom
  rank: sequence
  only_if: {bom.active: "true"}
  outputs: {table: production_bom_output, bill_key: bom, product: product, quantity: quantity, unit: unit}
  components: {table: production_bom_input, bill_key: bom, product: product, quantity: quantity, unit: unit}
items: {table: product_product, id: code, unit: template.default_uom, service_if: {template.type: service}}
units: {table: product_uom, size: factor}
references:
  product_product: {template: product_template}
  product_product-production_bom: {bom: production_bom}
  purchase_line: {purchase: purchase_purchase}
  sale_line-ignored-stock_move: {move: stock_move}
  stock_move:
    from_location: stock_location
    to_location: stock_location
    production_input: production
    sale_line: {table: sale_line, field: origin, prefix: "sale.line,"}
    purchase_line: {table: purchase_line, field: origin, prefix: "purchase.line,"}
