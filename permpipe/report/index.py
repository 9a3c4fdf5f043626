"""`index.html`: every dataset and analysis, with its state."""

from typing import Any

from permpipe.report.rendering import render


def index_page(status: dict[str, Any]) -> str:
    return render("index.html", title="permpipe results", status=status)
