"""The database: tables, migrations, transactions and reads of the past."""
