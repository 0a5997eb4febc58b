"""Alembic's entry point. `Database` passes in a connection whose transaction it has begun."""

from alembic import context

if hasattr(context, "config"):  # not when a tool merely imports this file
    context.configure(connection=context.config.attributes["connection"])
    context.run_migrations()
