-- Run once in Odoo's database, which needs wal_level = logical. Then set the user's password.
-- Take out the tables of modules that you do not have.
CREATE ROLE debezium LOGIN REPLICATION;
CREATE TABLE debezium_signal (id varchar(64) PRIMARY KEY, type varchar(32) NOT NULL, data varchar(2048));
GRANT INSERT ON debezium_signal TO debezium;
GRANT SELECT ON debezium_signal,
  mrp_bom, mrp_bom_line, mrp_production, mrp_workorder, product_product, product_template, purchase_order,
  purchase_order_line, stock_location, stock_quant, uom_uom, sale_order, sale_order_line
  TO debezium;
CREATE PUBLICATION orderloom FOR TABLE debezium_signal,
  mrp_bom, mrp_bom_line, mrp_production, mrp_workorder, product_product, product_template, purchase_order,
  purchase_order_line, stock_location, stock_quant, uom_uom, sale_order, sale_order_line;
