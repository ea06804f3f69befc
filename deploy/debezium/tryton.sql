-- Run once in Tryton's database, which needs wal_level = logical. Then set the user's password.
CREATE ROLE debezium LOGIN REPLICATION;
CREATE TABLE debezium_signal (id varchar(64) PRIMARY KEY, type varchar(32) NOT NULL, data varchar(2048));
GRANT INSERT ON debezium_signal TO debezium;
GRANT SELECT ON debezium_signal,
  product_product, "product_product-production_bom", product_template, product_uom, production,
  production_bom, production_bom_input, production_bom_output, purchase_line, purchase_purchase,
  "sale_line-ignored-stock_move", stock_location, stock_move, sale_sale, sale_line
  TO debezium;
CREATE PUBLICATION orderloom FOR TABLE debezium_signal,
  product_product, "product_product-production_bom", product_template, product_uom, production,
  production_bom, production_bom_input, production_bom_output, purchase_line, purchase_purchase,
  "sale_line-ignored-stock_move", stock_location, stock_move, sale_sale, sale_line;
