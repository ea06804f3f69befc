-- Run once in the site's database, which needs log_bin and binlog_format = ROW. Then set the user's password.
CREATE USER debezium;
CREATE TABLE debezium_signal (id varchar(64) PRIMARY KEY, type varchar(32) NOT NULL, data varchar(2048));
GRANT SELECT, RELOAD, SHOW DATABASES, REPLICATION SLAVE, BINLOG MONITOR ON *.* TO debezium;
GRANT INSERT ON debezium_signal TO debezium;
