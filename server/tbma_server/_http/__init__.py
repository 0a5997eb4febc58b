"""HTTP: access, bodies, routes, problem documents and pages."""
