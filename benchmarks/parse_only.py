"""The yardstick for reports: a FastAPI route that parses the body and does nothing else."""

import socket

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI(telemetry={"tracing": False, "metrics": False, "logs": False})


class Report(BaseModel):
    device: str
    symbol: list[int]


@app.post("/report")
async def report(report: Report) -> dict[str, bool]:
    return {"ok": True}


if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", 0), backlog=4096)
    print(listener.getsockname()[1], flush=True)
    options = {"access_log": False, "proxy_headers": False, "server_header": False}
    uvicorn.Server(uvicorn.Config(app, log_level="warning", **options)).run([listener])
