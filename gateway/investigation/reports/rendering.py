"""A report as JSON, CSV or PDF."""

import asyncio
import logging
import os
import sys
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import msgspec

from gateway.config.investigation import ReportFormat
from gateway.errors import GatewayError
from gateway.investigation.export.cells import BOM, csv_rows
from gateway.investigation.reports.report import Report

logger = logging.getLogger(__name__)

PDF_TIMEOUT = 300
ROWS_AT_A_TIME = 50


def require_pdf_support() -> None:
    if not (find_spec("reportlab") and find_spec("font_roboto")):
        message = "PDF needs the extra `pdf` on the gateway: pip install 'credential-gateway[pdf]'"
        raise GatewayError("VALIDATION_ERROR", message, field="format")


async def rendered(report: Report, format: ReportFormat) -> bytes:
    if format == "pdf":
        return await as_pdf(report)
    return await _as_csv(report) if format == "csv" else msgspec.json.encode(report)


async def _as_csv(report: Report) -> bytes:
    """Writes all tables under one header, so that any CSV reader takes it. `section` names a row's table."""
    about = {
        name: msgspec.to_builtins(getattr(report, name))
        for name in ("version", "title", "start_time", "end_time", "generated_at", "generated_by")
    }
    facts = {
        "report": about,
        "scope": report.scope,
        "summary": {figure.name: figure.value for figure in report.figures},
        "total_rows": {table.name: table.total_rows for table in report.tables},
        "checkpoint": {checkpoint.log: checkpoint.note for checkpoint in report.checkpoints},
    }
    rows: list[dict[str, Any]] = [
        {"section": table.name, **row} for table in report.tables for row in table.rows
    ]
    rows += [
        {"section": section, "name": name, "value": value}
        for section, values in facts.items()
        for name, value in values.items()
    ]
    names = (column.name for table in report.tables for column in table.columns)
    header = list(dict.fromkeys(["section", *names, "name", "value"]))
    chunks = [BOM, csv_rows([header])]
    for start in range(0, len(rows), ROWS_AT_A_TIME):
        chunks.append(csv_rows(map(row.get, header) for row in rows[start : start + ROWS_AT_A_TIME]))
        await asyncio.sleep(0)
    return b"".join(chunks)


async def as_pdf(report: Report) -> bytes:
    """Renders the report in a process of its own. Raises GatewayError if that fails or takes too long.

    Layout is seconds of pure Python, which a thread would take from the proxy.
    """
    require_pdf_support()
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "gateway.investigation.reports.pdf"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env=_without_secrets(),
    )
    try:
        pdf, errors = await asyncio.wait_for(process.communicate(msgspec.json.encode(report)), PDF_TIMEOUT)
    except TimeoutError:
        raise GatewayError("OVERLOADED", "The PDF took too long. Choose a shorter period, or csv.") from None
    finally:
        with suppress(ProcessLookupError):
            process.kill()
    if process.returncode:
        logger.error("a PDF could not be made", extra={"error": errors.decode(errors="replace")[-2000:]})
        raise GatewayError("INTERNAL_ERROR", "The PDF could not be made. The gateway's log says why.")
    return pdf


def _without_secrets() -> dict[str, str]:
    needed = {
        name: os.environ[name] for name in ("PATH", "LD_LIBRARY_PATH", "PYTHONHOME") if name in os.environ
    }
    return {**needed, "PYTHONPATH": os.pathsep.join(sys.path)}
