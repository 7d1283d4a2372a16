"""Rows from and to SQL databases. Drivers are imported only when a URL needs them.

A table is `NAME`, `SCHEMA.NAME` or `CATALOG.SCHEMA.NAME`, and in PostgreSQL its case matters. Any
table but the sales may also be `URL#SELECT ...`. If a sound query cannot be parsed, make it a view.
An export matches columns without regard to case, and cuts names to the database's limit.

These databases have not been run, so the following comes from their documentation:

- MySQL: a `BIT(1)` column is read as a flag.
- MySQL and Oracle commit when a table is made or widened, which an export does before any row.
- SQL Server and Oracle: exported text has at most 1,000 characters.
- Oracle and Snowflake: a name in lower case is not quoted, so `sales` finds `SALES`.
- BigQuery allows no dot in a column's name, so `q0.975` is exported as `q0_975`.
"""
