-- Run once in Odoo's database, which needs wal_level = logical. Then set the user's password.
CREATE ROLE debezium LOGIN REPLICATION;
CREATE TABLE debezium_signal (id varchar(64) PRIMARY KEY, type varchar(32) NOT NULL, data varchar(2048));
GRANT SELECT ON sale_order, sale_order_line TO debezium;
GRANT SELECT, INSERT ON debezium_signal TO debezium;
CREATE PUBLICATION orderloom FOR TABLE sale_order, sale_order_line, debezium_signal;
